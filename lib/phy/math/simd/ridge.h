// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

// Many regularised solves that share a Gram matrix, one in each float of a vector.

#include "functions.h"

namespace gr::otfs::phy {
namespace {

struct Split {
    Floats real;
    Floats imaginary;
};

//! Factors the matrices as L D L^H, with ones on the diagonal of L.
class Factors
{
public:
    static constexpr int batch = 4; // rows that are substituted together, to fill the registers

    Factors(void* scratch, int size)
        : d_size(size),
          d_rows(static_cast<Split*>(scratch)),
          d_pivots(d_rows + std::ptrdiff_t{ batch } * size),
          d_lower(d_pivots + size)
    {
    }

    Split* row(int index) const { return d_rows + static_cast<std::ptrdiff_t>(index) * d_size; }

    //! Takes row(r) as row first + r of the matrix, up to its diagonal.
    template <int Rows>
    void add_rows(int first) const
    {
        substitute<Rows>(0, 0, first);
        for (int r = 0; r < Rows; ++r) {
            const int i = first + r;
            const Split* values = row(r);
            substitute<1>(0, first, i, r);
            Floats pivot = values[i].real;
            for (int j = 0; j < i; ++j) {
                const Split entry{ values[j].real * inverse_pivot(j),
                                   values[j].imaginary * inverse_pivot(j) };
                lower(i)[j] = entry;
                pivot -= entry.real * values[j].real + entry.imaginary * values[j].imaginary;
            }
            // Rounding must not make a nearly singular matrix indefinite.
            d_pivots[i].real = 1 / larger(pivot, 1e-7F * values[i].real);
        }
    }

    //! Multiplies rows that are zero before `from` by inverse(L^H), in places [first, end).
    template <int Rows>
    void substitute(int from, int first, int end, int first_row = 0) const
    {
        Split* const rows = row(first_row);
        const std::ptrdiff_t apart = d_size;
        for (int j = first; j < end; ++j) {
            const Split* entries = lower(j);
            Split sums[Rows];
#pragma GCC unroll 4
            for (int r = 0; r < Rows; ++r) {
                sums[r] = rows[r * apart + j];
            }
            for (int k = from; k < j; ++k) {
#pragma GCC unroll 4
                for (int r = 0; r < Rows; ++r) {
                    const Split& value = rows[r * apart + k];
                    sums[r].real -= value.real * entries[k].real;
                    sums[r].imaginary -= value.imaginary * entries[k].real;
                    sums[r].real -= value.imaginary * entries[k].imaginary;
                    sums[r].imaginary += value.real * entries[k].imaginary;
                }
            }
#pragma GCC unroll 4
            for (int r = 0; r < Rows; ++r) {
                rows[r * apart + j] = sums[r];
            }
        }
    }

    //! Multiplies rows by inverse(D) and then by inverse(L).
    template <int Rows>
    void substitute_back() const
    {
        const std::ptrdiff_t apart = d_size;
        for (int j = d_size - 1; j >= 0; --j) {
            Split sums[Rows];
#pragma GCC unroll 4
            for (int r = 0; r < Rows; ++r) {
                const Split& value = d_rows[r * apart + j];
                sums[r] = { value.real * inverse_pivot(j), value.imaginary * inverse_pivot(j) };
            }
            const Split* entry = lower(j + 1) + j;
            for (int k = j + 1; k < d_size; entry += k++) {
#pragma GCC unroll 4
                for (int r = 0; r < Rows; ++r) {
                    const Split& value = d_rows[r * apart + k];
                    sums[r].real -= value.real * entry->real;
                    sums[r].imaginary -= value.imaginary * entry->real;
                    sums[r].real += value.imaginary * entry->imaginary;
                    sums[r].imaginary -= value.real * entry->imaginary;
                }
            }
#pragma GCC unroll 4
            for (int r = 0; r < Rows; ++r) {
                d_rows[r * apart + j] = sums[r];
            }
        }
    }

    //! Entry (i, i) of the inverse, from unit row i once it has been substituted.
    Floats inverse_diagonal(const Split* values, int i) const
    {
        Floats sum{};
        for (int j = i; j < d_size; ++j) {
            sum += (values[j].real * values[j].real + values[j].imaginary * values[j].imaginary) *
                   inverse_pivot(j);
        }
        return sum;
    }

private:
    Split* lower(int i) const { return d_lower + static_cast<std::ptrdiff_t>(i) * (i - 1) / 2; }
    Floats inverse_pivot(int i) const { return d_pivots[i].real; }

    int d_size;
    Split* d_rows;
    Split* d_pivots;
    Split* d_lower;
};

inline void ridge_lanes(const RidgeProblems& problems, int first, int used, void* scratch)
{
    constexpr int batch = Factors::batch;
    const int size = problems.gram.rows;
    const Factors factors(scratch, size);
    const auto parts = [](const Complex* value) { return reinterpret_cast<const float*>(value); };

    in_groups<batch>(0, problems.factored ? 0 : size, [&](auto rows, int top) {
        for (int r = 0; r < rows; ++r) {
            const float* entries = parts(at(problems.gram, top + r, 0));
            for (std::ptrdiff_t j = 0; j <= top + r; ++j) {
                factors.row(r)[j] = { filled(entries[2 * j]), filled(entries[2 * j + 1]) };
            }
            Floats loading = filled(1);
            for (int lane = 0; lane < used; ++lane) {
                loading[lane] = *at(problems.loadings, first + lane, top + r);
            }
            factors.row(r)[top + r].real += loading;
        }
        factors.add_rows<decltype(rows)::value>(top);
    });

    const int sides = problems.sides.rows / problems.loadings.rows;
    in_groups<batch>(0, sides, [&](auto rows, int top) {
        const auto side = [&](int lane, int r) {
            return reinterpret_cast<float*>(
                at(problems.sides, (first + lane) * sides + top + r, 0));
        };
        __builtin_memset(factors.row(0), 0, sizeof(Split) * rows * size);
        for (int i = 0; i < rows * used; ++i) {
            const float* values = side(i / rows, i % rows);
            auto* to = reinterpret_cast<float*>(factors.row(i % rows)) + i / rows;
            for (std::ptrdiff_t part = 0; part < 2 * size; ++part) {
                to[part * floats] = values[part];
            }
        }
        factors.substitute<decltype(rows)::value>(0, 0, size);
        factors.substitute_back<decltype(rows)::value>();
        for (int i = 0; i < rows * used; ++i) {
            float* values = side(i / rows, i % rows);
            const auto* from = reinterpret_cast<float*>(factors.row(i % rows)) + i / rows;
            for (std::ptrdiff_t part = 0; part < 2 * size; ++part) {
                values[part] = from[part * floats];
            }
        }
    });

    in_groups<batch>(0, problems.variances.rows > 0 ? size : 0, [&](auto rows, int top) {
        __builtin_memset(factors.row(0), 0, sizeof(Split) * rows * size);
        for (int r = 0; r < rows; ++r) {
            factors.row(r)[top + r].real = filled(1);
        }
        factors.substitute<decltype(rows)::value>(top, top, size);
        for (int r = 0; r < rows; ++r) {
            const Floats diagonal = factors.inverse_diagonal(factors.row(r), top + r);
            for (int lane = 0; lane < used; ++lane) {
                *at(problems.variances, first + lane, top + r) = diagonal[lane];
            }
        }
    });
}

inline void ridge(const RidgeProblems& problems, void* scratch)
{
    for (int first = 0; first < problems.loadings.rows; first += floats) {
        const int left = problems.loadings.rows - first;
        const std::ptrdiff_t size = problems.gram.rows;
        Complex* const own = static_cast<Complex*>(scratch) + first * (size + 1) * (size / 2 + 6);
        ridge_lanes(problems, first, left < floats ? left : floats, own);
    }
}

} // namespace
} // namespace gr::otfs::phy
