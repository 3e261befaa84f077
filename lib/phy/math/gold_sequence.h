// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstdint>
#include <vector>

namespace gr::otfs::phy {

//! The pseudo-random sequence of 3GPP TS 38.211 section 5.2.1, one bit a byte.
inline std::vector<std::uint8_t> gold_sequence(std::uint32_t initial, int count)
{
    constexpr int skipped = 1600;
    std::vector<std::uint8_t> bits(count);
    std::uint32_t first = 1;
    std::uint32_t second = initial;
    for (int i = -skipped; i < count; ++i) {
        if (i >= 0) {
            bits[i] = (first ^ second) & 1U;
        }
        first = (first >> 1U) | (((first ^ (first >> 3U)) & 1U) << 30U);
        second = (second >> 1U) |
                 (((second ^ (second >> 1U) ^ (second >> 2U) ^ (second >> 3U)) & 1U) << 30U);
    }
    return bits;
}

} // namespace gr::otfs::phy
