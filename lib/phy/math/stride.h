// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstdint>
#include <numeric>
#include <vector>

namespace gr::otfs::phy {

//! An interleaver's places. A step near the golden section keeps neighbours far apart.
inline std::vector<int> golden_places(int count)
{
    std::int64_t step = std::int64_t{ count } * 377 / 987;
    while (std::gcd(step, count) != 1) {
        ++step;
    }
    std::vector<int> places(count);
    for (int i = 0; i < count; ++i) {
        places[i] = static_cast<int>(i * step % count);
    }
    return places;
}

} // namespace gr::otfs::phy
