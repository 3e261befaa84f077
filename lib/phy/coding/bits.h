// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/phy/span.h>

#include <algorithm>
#include <cmath>
#include <cstdint>

namespace gr::otfs::phy {

using Bytes = std::vector<std::uint8_t>;

//! Writes one bit a byte, the highest first.
inline void unpack(Span<const std::uint8_t> bytes, std::uint8_t* bits)
{
    for (const unsigned byte : bytes) {
        for (unsigned bit = 0; bit < 8; ++bit) {
            *bits++ = (byte >> (7 - bit)) & 1U;
        }
    }
}

inline void pack(const std::uint8_t* bits, Span<std::uint8_t> bytes, int stride = 1)
{
    for (auto& byte : bytes) {
        std::uint64_t word = 0; // with a stride of 1 this is one load
#pragma GCC unroll 8
        for (unsigned bit = 0; bit < 8; ++bit, bits += stride) {
            word |= std::uint64_t{ *bits } << (8 * bit);
        }
        // The product moves bit 8 i to bit 63 - i, and no two of its terms meet.
        byte = static_cast<std::uint8_t>((word * 0x8040201008040201U) >> 56U);
    }
}

//! The factor that gives the finite ratios this mean size, judged from a sample.
inline float factor_for_mean(Span<const float> ratios, double mean)
{
    const std::size_t step = ratios.size() / 2048 * 6 + 1; // meets every bit of a symbol
    double sum = 0;
    int count = 0;
    for (std::size_t i = 0; i < ratios.size(); i += step) {
        if (std::isfinite(ratios[i])) {
            sum += std::abs(ratios[i]);
            ++count;
        }
    }
    return sum > 0 ? static_cast<float>(std::min(mean * count / sum, 1e38)) : 1.0F;
}

} // namespace gr::otfs::phy
