// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/phy/paths.h>

namespace gr::otfs::phy {

//! The paths of one user that share a delay, and so share its work.
struct Tap {
    double delay_s;
    std::vector<const Path*> paths;
};

std::vector<Tap> group_by_delay(const Channel& channel);

} // namespace gr::otfs::phy
