// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

// Elementary functions on whole vectors of floats, to about five digits.

#include "tiles.h"

namespace gr::otfs::phy {
namespace {

using Floats = Lanes<widest>::Vector;
using Integers [[gnu::vector_size(sizeof(Floats))]] = int;
inline constexpr int floats = 2 * widest;

inline Floats larger(Floats a, Floats b) { return a > b ? a : b; }
inline Floats filled(float value) { return value - Floats{}; }

//! For x <= 0. It stops falling at 2^-100, so that no product becomes denormal.
inline Floats exponential(Floats x)
{
    constexpr float rounder = 0x1.8p23F; // a sum this large has no bits left below 1
    const Floats power = larger(x * 1.44269504F, filled(-100));
    const Floats shifted = power + rounder;
    const Floats rest = power - (shifted - rounder);
    const Floats fraction =
        1 + rest * (0.69312420F + rest * (0.24022649F + rest * (0.05590643F + rest * 0.00966628F)));
    return reinterpret_cast<Floats>(reinterpret_cast<Integers>(fraction) +
                                    (reinterpret_cast<Integers>(shifted) << 23));
}

//! For positive, normal x.
inline Floats logarithm(Floats x)
{
    constexpr int root_of_half = 0x3f3504f3;
    const Integers power = (reinterpret_cast<Integers>(x) - root_of_half) >> 23;
    const auto rest = reinterpret_cast<Floats>(reinterpret_cast<Integers>(x) - (power << 23));
    const Floats z = (rest - 1) / (rest + 1);
    return 0.69314718F * __builtin_convertvector(power, Floats) +
           z * (2 + z * z * (0.6665F + z * z * 0.412F));
}

} // namespace
} // namespace gr::otfs::phy
