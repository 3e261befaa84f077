// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "../matrix.h"

#include <cstdint>

namespace gr::otfs::phy {

//! What happens to the values that an output already holds.
enum class Store : std::uint8_t { set, add, subtract };

//! The hot loops. kernels.cc is compiled once for each instruction set.
struct Kernels {
    const char* name;

    //! The matrix product: out[i][j] = sum over k of a[i][k] * b[k][j].
    void (*product)(const View& out, const ConstView& a, const ConstView& b, Store store);

    //! Rows against rows: out[i][j] = sum over k of a[i][k] * conj(b[j][k]).
    void (*correlate)(const View& out, const ConstView& a, const ConstView& b);

    //! Column by column: out[j] = sum over i of a[i][j] * b[i][j]. `out` may be a lone row of b.
    void (*multiply)(Complex* out, const ConstView& a, const ConstView& b, Store store);

    //! The same with conj(a[i][j]).
    void (*multiply_conjugate)(Complex* out, const ConstView& a, const ConstView& b, Store store);

    //! Column by column, the Gram matrix of `size` equal runs of rows, laid out as for
    //! invert_columns(). Only entries with j <= i are written; diagonal[i] is added to (i, i).
    void (*gram_columns)(const View& matrices,
                         const ConstView& vectors,
                         int size,
                         const float* diagonal);

    //! Inverts one positive definite matrix a column; row i * size + j holds entry (i, j).
    //! Only entries with j <= i are read. `size` is at most limits::users.
    void (*invert_columns)(const View& matrices, int size);

    //! Hard decisions on unit-power QAM, one bit a byte.
    void (*slice)(const Complex* symbols, int count, int axis_bits, float unit, std::uint8_t* bits);

    //! Max-log likelihood ratios, positive for a 1, multiplied by `weight`.
    void (*soft_slice)(
        const Complex* symbols, int count, int axis_bits, float unit, float weight, float* ratios);

    //! The DFT down each column of `in`. Frequency k goes to row zero_row + k, cyclically, if `out`
    //! has that row. tones[k][n] weighs row n, and its conjugate row -n, for n up to half the rows.
    //! `scratch` has twice as many rows as `tones` has columns.
    void (*dft_columns)(const View& out,
                        const ConstView& in,
                        const ConstView& tones,
                        int zero_row,
                        const View& scratch);

    //! out[i] = factor * in[i]; they may be the same.
    void (*scale)(Complex* out, const Complex* in, int count, const Complex& factor, Store store);

    //! The real part of the sum of a[i] * conj(b[i]).
    float (*real_dot)(const Complex* a, const Complex* b, int count);

    //! Adds the squares of each value's two parts to `at`, and those of the value halfway to the
    //! next to `halfway`. It reads `interpolation_reach` values beyond both ends.
    void (*add_squares)(Complex* at, Complex* halfway, const Complex* values, int count);
    static constexpr int interpolation_reach = 3;
};

extern const Kernels portable_kernels;
extern const Kernels avx2_kernels;
extern const Kernels avx512_kernels;

//! The kernels of the instruction set in use.
const Kernels& simd();

} // namespace gr::otfs::phy
