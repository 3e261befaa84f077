// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

// Recursions along the subcarriers of a symbol, with one row in each lane of a vector.

#include "tiles.h"

namespace gr::otfs::phy {
namespace {

template <int Width>
void spill_rows(Complex* const (&rows)[Width], int cells, const SpillFilter filter, void* scratch)
{
    using L = Lanes<Width>;
    using Vector = typename L::Vector;
    using Pairs = typename L::Pairs;
    constexpr int poles = SpillFilter::poles;
    Vector states[poles] = {};
    const auto advance = [&](Vector value) __attribute__((always_inline))
    {
        Vector sum = filter.weights[0] * states[0];
#pragma GCC unroll 4
        for (int pole = 0; pole < poles; ++pole) {
            sum += pole > 0 ? filter.weights[pole] * states[pole] : -Vector{};
            states[pole] = filter.decays[pole] * states[pole] + value;
        }
        return sum;
    };
    // The lowest subcarrier is in the middle of a row.
    const int runs[2][2] = { { cells - cells / 2, cells }, { 0, cells - cells / 2 } };
    auto* kept = static_cast<Vector*>(scratch);
    Vector total{};
    for (const auto& run : runs) {
        for (int cell = run[0]; cell < run[1]; ++cell, kept += 2) {
            Pairs pairs{};
#pragma GCC unroll 4
            for (int lane = 0; lane < Width; ++lane) {
                double pair = 0;
                __builtin_memcpy(&pair, rows[lane] + cell, sizeof pair);
                pairs[lane] = pair;
            }
            const auto value = reinterpret_cast<Vector>(pairs);
            kept[0] = value;
            kept[1] = advance(value);
            total += value;
        }
    }
    for (Vector& state : states) {
        state = Vector{};
    }
    for (int run = 1; run >= 0; --run) {
        for (int cell = runs[run][1] - 1; cell >= runs[run][0]; --cell) {
            kept -= 2;
            const Vector odd = kept[1] - advance(kept[0]);
            const auto pairs =
                reinterpret_cast<Pairs>(L::times_j(odd) + filter.even * (total - kept[0]));
#pragma GCC unroll 4
            for (int lane = 0; lane < Width; ++lane) {
                const double pair = pairs[lane];
                __builtin_memcpy(static_cast<void*>(rows[lane] + cell), &pair, sizeof pair);
            }
        }
    }
}

inline void spill(const View& cells, const SpillFilter& filter, void* scratch)
{
    constexpr int width = widest < 4 ? widest : 4;
    for (int first = 0; first < cells.rows; first += width) {
        Complex* rows[width]; // the last row fills the spare lanes
        for (int lane = 0; lane < width; ++lane) {
            rows[lane] = at(cells, first + lane < cells.rows ? first + lane : cells.rows - 1, 0);
        }
        spill_rows(rows, cells.cols, filter, scratch);
    }
}

} // namespace
} // namespace gr::otfs::phy
