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

    //! Adds complex Gaussian values of variance deviation^2.
    void add_gaussian(Span<Complex> values, float deviation);

    //! One of unit variance.
    Complex gaussian()
    {
        Complex value;
        add_gaussian({ &value, 1 }, 1);
        return value;
    }

    std::complex<double> phase() { return turn(uniform(0, 1)); }

    std::mt19937_64& engine() { return d_engine; }

private:
    std::mt19937_64 d_engine;
};

} // namespace gr::otfs::phy
