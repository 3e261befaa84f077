// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

// Recursions along the subcarriers of a symbol, with one row in each lane of a vector.

#include "tiles.h"

namespace gr::otfs::phy {
namespace {

inline constexpr int spill_width = widest < 4 ? 2 : 4;
using Column = Lanes<spill_width>;

//! Transposes a square of complex values.
[[gnu::always_inline]] inline void transpose(Column::Pairs (&square)[spill_width])
{
#if defined(__AVX2__)
    const auto [a, b, c, d] = square;
    const auto ab_even = __builtin_shufflevector(a, b, 0, 4, 2, 6);
    const auto ab_odd = __builtin_shufflevector(a, b, 1, 5, 3, 7);
    const auto cd_even = __builtin_shufflevector(c, d, 0, 4, 2, 6);
    const auto cd_odd = __builtin_shufflevector(c, d, 1, 5, 3, 7);
    square[0] = __builtin_shufflevector(ab_even, cd_even, 0, 1, 4, 5);
    square[1] = __builtin_shufflevector(ab_odd, cd_odd, 0, 1, 4, 5);
    square[2] = __builtin_shufflevector(ab_even, cd_even, 2, 3, 6, 7);
    square[3] = __builtin_shufflevector(ab_odd, cd_odd, 2, 3, 6, 7);
#else
    const auto [a, b] = square;
    square[0] = __builtin_shufflevector(a, b, 0, 2);
    square[1] = __builtin_shufflevector(a, b, 1, 3);
#endif
}

//! Calls body(cell, place) for squares that cover a row, with places from the lowest subcarrier up.
//! The last square of each half may overlap the one before.
template <typename Body>
[[gnu::always_inline]] inline void in_squares(int cells, const Body& body)
{
    const int negative = cells / 2;
    const int halves[2][3] = { { cells - negative, 0, negative },
                               { 0, negative, cells - negative } };
    for (const auto& [cell, place, count] : halves) {
        for (int done = 0; done < count; done += spill_width) {
            const int first = done + spill_width <= count ? done : count - spill_width;
            body(cell + first, place + first);
        }
    }
}

inline void
spill_rows(Complex* const (&rows)[spill_width], int cells, const SpillFilter filter, void* scratch)
{
    using Vector = Column::Vector;
    constexpr int poles = SpillFilter::poles;
    auto* const values = static_cast<Vector*>(scratch);
    Vector* const from_below = values + cells;
    Vector* const from_above = from_below + cells;
    in_squares(
        cells, [&](int cell, int place) __attribute__((always_inline)) {
            Column::Pairs square[spill_width];
#pragma GCC unroll 4
            for (int i = 0; i < spill_width; ++i) {
                square[i] = reinterpret_cast<Column::Pairs>(Column::load(rows[i] + cell));
            }
            transpose(square);
#pragma GCC unroll 4
            for (int i = 0; i < spill_width; ++i) {
                values[place + i] = reinterpret_cast<Vector>(square[i]);
            }
        });

    const auto advance = [&](Vector * states, Vector value) __attribute__((always_inline))
    {
        Vector sum = filter.weights[0] * states[0];
        states[0] = filter.decays[0] * states[0] + value;
#pragma GCC unroll 4
        for (int pole = 1; pole < poles; ++pole) {
            sum += filter.weights[pole] * states[pole];
            states[pole] = filter.decays[pole] * states[pole] + value;
        }
        return sum;
    };
    // Both directions run at once, so that neither waits for its own last step.
    Vector rising[poles] = {};
    Vector falling[poles] = {};
    Vector total{};
    for (int place = 0, mirror = cells - 1; place < cells; ++place, --mirror) {
        total += values[place];
        from_below[place] = advance(rising, values[place]);
        from_above[mirror] = advance(falling, values[mirror]);
    }

    in_squares(
        cells, [&](int cell, int place) __attribute__((always_inline)) {
            Column::Pairs square[spill_width];
#pragma GCC unroll 4
            for (int i = 0; i < spill_width; ++i) {
                square[i] = reinterpret_cast<Column::Pairs>(
                    Column::times_j(from_below[place + i] - from_above[place + i]) +
                    filter.even * (total - values[place + i]));
            }
            transpose(square);
#pragma GCC unroll 4
            for (int i = 0; i < spill_width; ++i) {
                Column::store(rows[i] + cell, reinterpret_cast<Vector>(square[i]));
            }
        });
}

inline void spill(const View& cells, const SpillFilter& filter, void* scratch)
{
    for (int first = 0; first < cells.rows; first += spill_width) {
        Complex* rows[spill_width]; // the last row fills the spare lanes
        for (int lane = 0; lane < spill_width; ++lane) {
            rows[lane] = at(cells, first + lane < cells.rows ? first + lane : cells.rows - 1, 0);
        }
        spill_rows(rows, cells.cols, filter, scratch);
    }
}

} // namespace
} // namespace gr::otfs::phy
