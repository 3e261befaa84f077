// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cmath>

namespace gr::otfs::phy {

//! Where, in steps from the middle power, a parabola through three powers' roots peaks.
inline double peak_offset(double before, double middle, double after)
{
    const double left = std::sqrt(before);
    const double right = std::sqrt(after);
    const double curvature = 2 * std::sqrt(middle) - left - right;
    return curvature > 0 ? (right - left) / (2 * curvature) : 0;
}

} // namespace gr::otfs::phy
