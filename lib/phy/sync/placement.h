// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/phy/synchroniser.h>

#include "correlator.h"

namespace gr::otfs::phy::sync {

//! The timing and the carrier offset with which a frame is demodulated.
struct Placement {
    int delay;     //!< samples, counted as the echoes' are
    double offset; //!< cycles a sample
};

//! The largest Doppler shift that the guard allows, in cycles a sample.
double doppler_guard(const Frame& frame);

bool within_guards(const Frame& frame, const Echoes& echoes, const Placement& placement);

//! How much too fast a clock runs whose carrier is `offset` cycles a sample too high.
double clock_error(const Frame& frame, double offset);

bool any_detected(const std::vector<Measurement>& users);

//! Centres as many echoes as fit in the guards. Some user must have one.
Placement place(const Frame& frame, const std::vector<Measurement>& users);

//! Measures all users of a candidate that starts at `origin`, and moves that to where their delays
//! count from.
std::vector<Measurement> measure_users(
    const Frame& frame, Correlator& correlator, Reader& samples, Index& origin, double offset);

//! Reports on each user. The echoes' delays count from sample `origin`.
Burst describe(const Frame& frame,
               const std::vector<Measurement>& users,
               const Placement& placement,
               Index origin);

//! A burst that begins during other users' burst is outside the guards, by as much as it is late.
void flag_late_burst(const Frame& frame, const Burst& previous, Burst& burst);

} // namespace gr::otfs::phy::sync
