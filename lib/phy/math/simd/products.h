// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

// Kernels that mix rows or columns: matrix products, and the short DFT.

#include "tiles.h"

namespace gr::otfs::phy {
namespace {

//! Calls body(Lanes, vectors, first, end) for whole tiles of columns, then for what is left.
template <typename Body>
void in_strips(int columns, const Body& body)
{
    const int whole = columns / widest;
    const int tiled = whole / tile * tile;
    body(Lanes<widest>(), std::integral_constant<int, tile>(), 0, tiled * widest);
    in_groups<tile - 1>(tiled, whole, [&](auto vectors, int first) {
        body(Lanes<widest>(), vectors, first * widest, first * widest + 1);
    });
    across<widest / 2>(whole * widest, columns, [&](auto lanes, int column) {
        body(lanes, std::integral_constant<int, 1>(), column, column + 1);
    });
}

//! Hands on each sum over k of a[row][k] * b[k][column]. The imaginary parts of `a` take the
//! values that lie `apart` further on.
template <typename L, int Rows, int Vectors, typename Finish>
[[gnu::always_inline]] inline void product_tile(const ConstView& a,
                                                const ConstView& b,
                                                std::ptrdiff_t apart,
                                                int row,
                                                int column,
                                                const Finish& finish)
{
    typename L::Sum sums[Rows][Vectors] = {};
    const Complex* weights = at(a, row, 0);
    const Complex* values = at(b, 0, column);
    for (const Complex* end = weights + a.cols; weights != end; ++weights, values += b.stride) {
#pragma GCC unroll 4
        for (int r = 0; r < Rows; ++r) {
            const auto* weight = reinterpret_cast<const float*>(weights + r * a.stride);
#pragma GCC unroll 4
            for (int v = 0; v < Vectors; ++v) {
                sums[r][v].by_real += weight[0] * L::load(values + v * L::width);
                sums[r][v].by_imaginary += weight[1] * L::load(values + v * L::width + apart);
            }
        }
    }
#pragma GCC unroll 4
    for (int r = 0; r < Rows; ++r) {
#pragma GCC unroll 4
        for (int v = 0; v < Vectors; ++v) {
            finish(row + r, column + v * L::width, sums[r][v]);
        }
    }
}

inline void
product(const View& its_out, const ConstView& its_a, const ConstView& its_b, Store store)
{
    in_strips(its_out.cols, [&](auto lanes, auto vectors, int first, int end) {
        using L = decltype(lanes);
        constexpr int count = decltype(vectors)::value;
        const auto a = local(its_a);
        const auto b = local(its_b);
        const auto out = local(its_out);
        const auto finish = [out, store](int row, int column, const typename L::Sum& sum) {
            put<L>(at(out, row, column), sum.total(), store);
        };
        for (int column = first; column < end; column += count * L::width) {
            in_groups<tile_rows>(
                0, out.rows, [&](auto rows, int row) __attribute__((always_inline)) {
                    product_tile<L, decltype(rows)::value, count>(a, b, 0, row, column, finish);
                });
        }
    });
}

template <typename L, int Rows, int Vectors>
[[gnu::always_inline]] inline void real_product_tile(
    const View& out, const BasicView<const float>& a, const ConstView& b, int row, int column)
{
    typename L::Vector sums[Rows][Vectors] = {};
    const Complex* values = at(b, 0, column);
    for (int k = 0; k < a.cols; ++k, values += b.stride) {
#pragma GCC unroll 4
        for (int v = 0; v < Vectors; ++v) {
            const auto value = L::load(values + v * L::width);
#pragma GCC unroll 4
            for (int r = 0; r < Rows; ++r) {
                sums[r][v] += *at(a, row + r, k) * value;
            }
        }
    }
#pragma GCC unroll 4
    for (int r = 0; r < Rows; ++r) {
#pragma GCC unroll 4
        for (int v = 0; v < Vectors; ++v) {
            L::store(at(out, row + r, column + v * L::width), sums[r][v]);
        }
    }
}

inline void
real_product(const View& its_out, const BasicView<const float>& its_a, const ConstView& its_b)
{
    const auto a = local(its_a);
    const auto b = local(its_b);
    const auto out = local(its_out);
    in_groups<3>(0, out.rows, [&](auto rows, int row) {
        constexpr int count = decltype(rows)::value;
        int column = 0;
        for (; column + 4 * widest <= out.cols; column += 4 * widest) {
            real_product_tile<Lanes<widest>, count, 4>(out, a, b, row, column);
        }
        across<widest>(column, out.cols, [&](auto lanes, int rest) {
            real_product_tile<decltype(lanes), count, 1>(out, a, b, row, rest);
        });
    });
}

//! Writes the sums of rows n and -n, and below them their differences.
inline void fold_rows(const View& folded, const ConstView& in)
{
    const int half = in.rows / 2 + 1;
    for (int n = 0; n < half; ++n) {
        const Complex* ahead = at(in, n, 0);
        const Complex* behind = at(in, n == 0 ? 0 : in.rows - n, 0);
        Complex* sums = at(folded, n, 0);
        Complex* differences = at(folded, half + n, 0);
        across<widest>(0, in.cols, [=](auto lanes, int column) {
            using L = decltype(lanes);
            const auto x = L::load(ahead + column);
            const auto y = L::load(behind + column);
            L::store(sums + column, x + y);
            L::store(differences + column, x - y);
        });
    }
}

// Cosines meet only the sums and sines only the differences, and frequencies k and -k share both
// products. That is a quarter of the plain product's work.
inline void dft_columns(const View& its_out,
                        const ConstView& in,
                        const ConstView& its_tones,
                        int zero_row,
                        const View& scratch)
{
    fold_rows(scratch, in);
    in_strips(in.cols, [&](auto lanes, auto vectors, int first, int end) {
        using L = decltype(lanes);
        constexpr int count = decltype(vectors)::value;
        const auto tones = local(its_tones);
        const ConstView folded{ scratch.data, scratch.rows, scratch.cols, scratch.stride };
        const auto out = local(its_out);
        const int size = in.rows;
        const auto finish = [=](int k, int column, const typename L::Sum& sum) {
            const int above = zero_row + k - (zero_row + k < size ? 0 : size);
            const int below = zero_row - k + (zero_row < k ? size : 0);
            if (above < out.rows) {
                L::store(at(out, above, column), sum.total());
            }
            if (below < out.rows) {
                L::store(at(out, below, column), sum.total_of_conjugates());
            }
        };
        for (int column = first; column < end; column += count * L::width) {
            in_groups<2>(
                0, tones.rows, [&](auto rows, int k) __attribute__((always_inline)) {
                    product_tile<L, decltype(rows)::value, count>(
                        tones, folded, tones.cols * folded.stride, k, column, finish);
                });
        }
    });
}

template <typename L, int Rows, int Others>
void correlate_tile(const View& out, const ConstView& a, const ConstView& b, int row, int other)
{
    typename L::Dot sums[Rows][Others] = {};
    const auto add = [&](int column, auto load) __attribute__((always_inline))
    {
#pragma GCC unroll 4
        for (int r = 0; r < Rows; ++r) {
#pragma GCC unroll 4
            for (int o = 0; o < Others; ++o) {
                sums[r][o].add(L::load(at(b, other + o, column)), load(at(a, row + r, column)));
            }
        }
    };
    int column = 0;
    for (; column + L::width <= a.cols; column += L::width) {
        add(column, [](const Complex* from) { return L::load(from); });
    }
    if (column < a.cols) {
        // The last vector overlaps the one before, and the part that they share is masked.
        static constexpr float ramp[32] = { 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0,
                                            1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1 };
        const auto mask = L::load(&ramp[16 - 2 * (column + L::width - a.cols)]);
        add(a.cols - L::width, [=](const Complex* from) { return mask * L::load(from); });
    }
#pragma GCC unroll 4
    for (int r = 0; r < Rows; ++r) {
#pragma GCC unroll 4
        for (int o = 0; o < Others; ++o) {
            L::store_sum(at(out, row + r, other + o), L::conjugate(sums[r][o].total()));
        }
    }
}

template <int Width = widest>
void correlate(const View& out, const ConstView& a, const ConstView& b)
{
    if constexpr (Width > 1) {
        if (a.cols < Width) {
            correlate<Width / 2>(out, a, b);
            return;
        }
    }
    // `b` is the larger, so each of its rows is fetched once.
    in_groups<Width == widest ? tile : 1>(0, b.rows, [&](auto others, int other) {
        in_groups<2>(0, a.rows, [&](auto rows, int row) {
            correlate_tile<Lanes<Width>, decltype(rows)::value, decltype(others)::value>(
                out, a, b, row, other);
        });
    });
}

} // namespace
} // namespace gr::otfs::phy
