// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

// The rule that chooses between paths and taps: a user who has a crowd of paths gets taps.

#include "path_fit.h"

namespace gr::otfs::phy::estimation {

//! Fitting so many paths that overlap is slow, and no more accurate than fitting taps.
constexpr int crowd = 8;
//! Of delay, within which they are counted. Pairs that lie all over the guard are no crowd.
constexpr int cluster_bins = 12;

//! Whether another path lies within this one's main lobe. Both are then parts of a cluster.
inline bool overlaps(const PathFit& fit, int path)
{
    constexpr double main_lobe = 2; // bins of delay and Doppler
    const Place place = fit.places[path];
    return std::count_if(fit.places.begin(), fit.places.end(), [&](Place other) {
               return std::hypot(other.delay - place.delay, other.doppler - place.doppler) <
                      main_lobe;
           }) > 1;
}

inline bool has_crowd(const PathFit& fit)
{
    std::vector<double> delays;
    for (int path = 0; path < fit.size(); ++path) {
        if (overlaps(fit, path)) {
            delays.push_back(fit.places[path].delay);
        }
    }
    std::sort(delays.begin(), delays.end());
    constexpr std::size_t enough = crowd - 1; // the next search would add at least one
    for (std::size_t first = 0; first + enough <= delays.size(); ++first) {
        if (delays[first + enough - 1] - delays[first] < cluster_bins) {
            return true;
        }
    }
    return false;
}

} // namespace gr::otfs::phy::estimation
