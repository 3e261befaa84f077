// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/phy/paths.h>

#include "scattering.h"

#include <memory>

namespace gr::otfs::phy {

//! Taps that are each a sum of the same few tones. The gains are those at the frame's middle.
struct TapGrid {
    std::vector<double> delays_s;
    std::vector<double> dopplers_hz;
    std::vector<Complex> gains;                     //!< (tones, antennas, taps)
    std::shared_ptr<const Scattering> scattering{}; //!< their prior, if they were estimated
};

//! One user's channel, in the form in which it was found. It is the sum of its parts.
struct UserChannel {
    Channel paths;
    TapGrid taps{};
    std::vector<Complex> remainder{}; //!< as in an Estimate
    double error = 0;                 //!< its expected power at one antenna

    //! Paths that share a delay count as taps, which is how the public form holds those.
    Form form() const;
    //! The paths that are no part of such taps.
    Channel distinct_paths() const;
};

//! The private form of an Estimate.
struct ChannelState {
    std::vector<UserChannel> channels; //!< one for each user
    double noise_variance = 0;
    bool valid = true;
    double leverage = 0;
    bool recalled = false; //!< whether the statistics are from earlier frames, and so are to stay

    static ChannelState of(const Estimate& estimate);
    static ChannelState invalid(const Frame& frame);

    //! Taps become a path for each of their gains that is not 0, strongest first.
    Estimate to_estimate(const Frame& frame) const;

    //! The power that the channels' errors add to the noise.
    double error() const;
};

} // namespace gr::otfs::phy
