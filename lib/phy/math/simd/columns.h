// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

// Kernels that treat each column on its own.

#include "tiles.h"

namespace gr::otfs::phy {
namespace {

inline void scale(Complex* out, const Complex* in, int count, const Complex& factor, Store store)
{
    const float sign = store == Store::subtract ? -1 : 1;
    const float real = sign * reinterpret_cast<const float*>(&factor)[0];
    const float imaginary = sign * reinterpret_cast<const float*>(&factor)[1];
    const auto each = [=](auto product) {
        // A constant store keeps its test out of the loop.
        const auto run = [=](Store constant) __attribute__((always_inline))
        {
            across<widest>(
                0, count, [=](auto lanes, int column) __attribute__((always_inline)) {
                    using L = decltype(lanes);
                    put<L>(out + column, product(lanes, L::load(in + column)), constant);
                });
        };
        store == Store::set ? run(Store::set) : run(Store::add);
    };
    if (imaginary == 0) {
        each([=](auto, auto value) { return real * value; });
    } else {
        each([=](auto lanes, auto value) {
            return typename decltype(lanes)::Sum{ real * value, imaginary * value }.total();
        });
    }
}

inline float real_dot(const Complex* a, const Complex* b, int count)
{
    using L = Lanes<widest>;
    L::Vector sums[4] = {};
    int column = 0;
    for (; column + 4 * widest <= count; column += 4 * widest) {
#pragma GCC unroll 4
        for (int v = 0; v < 4; ++v) {
            sums[v] += L::load(a + column + v * widest) * L::load(b + column + v * widest);
        }
    }
    float sum = L::sum_of_floats(sums[0] + sums[1] + sums[2] + sums[3]);
    across<widest>(column, count, [&](auto lanes, int rest) {
        using Rest = decltype(lanes);
        sum += Rest::sum_of_floats(Rest::load(a + rest) * Rest::load(b + rest));
    });
    return sum;
}

// Six taps of a sinc, scaled to keep the noise's power, catch 93% of a peak's energy.
inline void add_squares(Complex* at, Complex* halfway, const Complex* values, int count)
{
    across<widest>(0, count, [=](auto lanes, int column) {
        using L = decltype(lanes);
        const auto pair = [=](int away) {
            return L::load(values + column - away) + L::load(values + column + 1 + away);
        };
        const auto value = L::load(values + column);
        const auto between = 0.659F * pair(0) - 0.2197F * pair(1) + 0.1318F * pair(2);
        put<L>(at + column, value * value, Store::add);
        put<L>(halfway + column, between * between, Store::add);
    });
}

template <bool Conjugate, typename L, int Vectors>
[[gnu::always_inline]] inline void
multiply_tile(Complex* out, const ConstView& a, const ConstView& b, Store store, int column)
{
    typename L::Sum sums[Vectors] = {};
    for (int row = 0; row < a.rows; ++row) {
#pragma GCC unroll 4
        for (int v = 0; v < Vectors; ++v) {
            const auto weight = L::load(at(a, row, column) + v * L::width);
            const auto value = L::load(at(b, row, column) + v * L::width);
            sums[v].by_real += L::reals(weight) * value;
            sums[v].by_imaginary += L::imaginaries(weight) * value;
        }
    }
#pragma GCC unroll 4
    for (int v = 0; v < Vectors; ++v) {
        put<L>(out + column + v * L::width,
               Conjugate ? sums[v].total_of_conjugates() : sums[v].total(), store);
    }
}

template <bool Conjugate>
void multiply(Complex* out, const ConstView& its_a, const ConstView& its_b, Store store)
{
    const auto a = local(its_a);
    const auto b = local(its_b);
    if (a.rows == 1) { // the commonest case, without the loop over rows
        across<widest>(0, a.cols, [&](auto lanes, int column) {
            multiply_tile<Conjugate, decltype(lanes), 1>(out, a, b, store, column);
        });
        return;
    }
    int column = 0;
    for (; column + 4 * widest <= a.cols; column += 4 * widest) {
        multiply_tile<Conjugate, Lanes<widest>, 4>(out, a, b, store, column);
    }
    across<widest>(column, a.cols, [&](auto lanes, int rest) {
        multiply_tile<Conjugate, decltype(lanes), 1>(out, a, b, store, rest);
    });
}

// Several outputs share each value of the vector and its shuffles, so the matrix needs none.
template <bool Conjugate>
void times_vectors(const View& its_out, const ConstView& its_a, const ConstView& its_x, Store store)
{
    const auto out = local(its_out);
    const auto a = local(its_a);
    const auto x = local(its_x);
    const std::ptrdiff_t out_step = a.stride * (Conjugate ? x.rows : 1);
    const std::ptrdiff_t x_step = a.stride * (Conjugate ? 1 : out.rows);
    in_groups<4>(0, out.rows, [&](auto rows, int row) {
        across<widest>(
            0, out.cols, [&](auto lanes, int column) __attribute__((always_inline)) {
                using L = decltype(lanes);
                typename L::Sum sums[decltype(rows)::value] = {};
                const Complex* entries = a.data + row * out_step + column;
                for (int k = 0; k < x.rows; ++k, entries += x_step) {
                    const auto value = L::load(at(x, k, column));
#pragma GCC unroll 4
                    for (int r = 0; r < decltype(rows)::value; ++r) {
                        const auto entry = L::load(entries + r * out_step);
                        sums[r].by_real += L::reals(value) * entry;
                        sums[r].by_imaginary += L::imaginaries(value) * entry;
                    }
                }
#pragma GCC unroll 4
                for (int r = 0; r < decltype(rows)::value; ++r) {
                    put<L>(at(out, row + r, column),
                           Conjugate ? L::conjugate(sums[r].total_of_conjugates())
                                     : sums[r].total(),
                           store);
                }
            });
    });
}

inline void apply_columns(const View& out, const ConstView& a, const ConstView& x)
{
    times_vectors<false>(out, a, x, Store::set);
}

inline void adjoint_columns(const View& out, const ConstView& a, const ConstView& y, Store store)
{
    times_vectors<true>(out, a, y, store);
}

} // namespace
} // namespace gr::otfs::phy
