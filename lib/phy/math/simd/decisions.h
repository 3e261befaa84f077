// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

// Kernels that turn symbols into bits.

#include "tiles.h"

namespace gr::otfs::phy {
namespace {

// On each axis the levels are the odd multiples of `unit`. Folding a value about 0, and then
// about the middle of each half, brings the next bit's decision boundary to 0.
template <int AxisBits, typename Out, typename Decide>
void fold(const Complex* symbols, int count, float unit, Out* __restrict out, const Decide& decide)
{
    const auto* __restrict values = reinterpret_cast<const float*>(symbols);
    const float scale = 1 / unit;
    for (std::ptrdiff_t i = 0; i < count; ++i) {
#pragma GCC unroll 2
        for (int axis = 0; axis < 2; ++axis) {
            float value = values[2 * i + axis] * scale;
#pragma GCC unroll 4
            for (int bit = 0; bit < AxisBits; ++bit) {
                const int levels = 1 << (AxisBits - 1 - bit); // on each side of the boundary
                out[2 * (i * AxisBits + bit) + axis] = decide(value, levels);
                value = static_cast<float>(levels) - __builtin_fabsf(value);
            }
        }
    }
}

template <typename Body>
void with_axis_bits(int axis_bits, const Body& body)
{
    in_groups<4>(0, axis_bits, [&](auto bits, int) { body(bits); });
}

inline void slice(const Complex* symbols, int count, int axis_bits, float unit, std::uint8_t* bits)
{
    with_axis_bits(axis_bits, [&](auto size) {
        fold<decltype(size)::value>(symbols, count, unit, bits, [](float value, int) {
            return static_cast<std::uint8_t>(value < 0);
        });
    });
}

inline void soft_slice(
    const Complex* symbols, int count, int axis_bits, float unit, float weight, float* ratios)
{
    const float scale = -4 * unit * unit * weight;
    with_axis_bits(axis_bits, [&](auto size) {
        fold<decltype(size)::value>(symbols, count, unit, ratios, [=](float value, int levels) {
            // The slope grows by one each time that the nearest level moves outward.
            const float distance = __builtin_fabsf(value);
            float sum = distance;
#pragma GCC unroll 8
            for (int level = 1; level < levels; ++level) {
                const float beyond = distance - static_cast<float>(2 * level);
                sum += (beyond + __builtin_fabsf(beyond)) * 0.5F;
            }
            return scale * __builtin_copysignf(sum, value);
        });
    });
}

} // namespace
} // namespace gr::otfs::phy
