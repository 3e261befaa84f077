// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "vectors.h"

#include <cstdint>
#include <random>

namespace gr::otfs::phy {

//! What is drawn. Each has its own stream, so that changing one leaves the others alone.
enum class Draw : std::uint8_t { paths, chains, noise, user_phase, chain_phase, overflows };

//! Random values that depend only on a seed, a frame index and their purpose.
class Random
{
public:
    Random(std::uint64_t seed, std::uint64_t frame_index, Draw purpose)
    {
        std::seed_seq words{ seed, seed >> 32U, frame_index, frame_index >> 32U,
                             static_cast<std::uint64_t>(purpose) };
        d_engine.seed(words);
    }

    double uniform(double low, double high)
    {
        return low + (high - low) * std::ldexp(static_cast<double>(d_engine() >> 11U), -53);
    }

    //! Complex Gaussian of unit variance, by Marsaglia's polar method on one draw's halves.
    Complex gaussian()
    {
        for (;;) {
            const std::uint64_t word = d_engine();
            const Complex point =
                Complex(static_cast<float>(static_cast<std::int32_t>(word)),
                        static_cast<float>(static_cast<std::int32_t>(word >> 32U))) *
                0x1p-31F;
            const float radius = point.real() * point.real() + point.imag() * point.imag();
            if (radius < 1 && radius > 0) {
                return point * std::sqrt(-std::log(radius) / radius);
            }
        }
    }

    std::complex<double> phase() { return turn(uniform(0, 1)); }

    std::mt19937_64& engine() { return d_engine; }

private:
    std::mt19937_64 d_engine;
};

} // namespace gr::otfs::phy
