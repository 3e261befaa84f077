// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "../matrix.h"

#include <cstdint>

namespace gr::otfs::phy {

//! What happens to the values that an output already holds.
enum class Store : std::uint8_t { set, add, subtract };

//! Problems (gram + diag(loading))^T x = side, which differ in their loadings and sides alone.
struct RidgeProblems {
    ConstView gram;                  //!< (size, size), Hermitian; the lower triangle is read
    BasicView<const float> loadings; //!< (problems, size), positive
    View sides;                      //!< (problems * any count, size); replaced by the solutions
    BasicView<float> variances;      //!< (problems or 0, size): receives the inverses' diagonals
    bool factored; //!< whether the scratch space is from problems that differ in their sides alone

    //! The scratch space that any instruction set needs, in complex values.
    int scratch_values() const
    {
        return (loadings.rows + 15) / 16 * 16 * (gram.rows + 1) * (gram.rows / 2 + 6);
    }
};

//! The users' equations in each cell of a strip: (H^H H + diagonal) x = matched.
struct CellSystems {
    ConstView responses; //!< H: (users * antennas, cells)
    View inverses;       //!< of the left sides; row i * users + j holds entry (i, j)
    View matched;        //!< (users, cells)
};

//! What sets those equations up. The rows of pointers begin at the strip's first cell.
struct CellInputs {
    const Complex* const* received; //!< one row for each antenna
    float gain;                     //!< on those
    const Complex* const* priors;   //!< each user's means
    ConstView loadings;             //!< (users, cells), real: the noise over the priors' variances
    const float* diagonal;          //!< what each user's diagonal holds beyond its loadings
    float* const* errors;           //!< each user's row receives the inverses' diagonal
};

//! A cell's share of the one d > 0 places below it is even + j * the sum of weight * decay^(d - 1).
//! Its share of the one above is the conjugate.
struct SpillFilter {
    static constexpr int poles = 3;
    static constexpr int scratch_a_cell = 12; //!< complex values
    static constexpr int least_cells = 8;

    float decays[poles];  // NOLINT(*-avoid-c-arrays): see kernels.cc
    float weights[poles]; // NOLINT(*-avoid-c-arrays)
    float even;
};

//! Unit-power QAM in Gaussian noise. On each axis the levels are the odd multiples of `unit`.
struct NoisySymbols {
    const Complex* values;
    int count;
    int axis_bits;
    float unit;
    float variance;
    const float* variances; //!< one for each in its place, unless this is null
};

/*!
 * One layer of an LDPC code: `checks` parity checks, each of one bit from each of `degree` runs.
 * Beliefs are *levels*: log(P(1) / P(0)) times `unit`.
 */
struct ParityLayer {
    static constexpr int unit = 6;
    static constexpr int most_input = 60;   //!< below a message, so that checks can overrule it
    static constexpr int most_message = 63; //!< half of the range: two add up to certainty
    static constexpr int certain = 127;
    static constexpr int most_degree = 19;
    static constexpr int slack = 64;

    //! The beliefs of `checks` bits, and then those of the first `slack` again.
    struct Run {
        std::int8_t* beliefs;
        int shift;            //!< check i has the bit (i + shift) mod checks
        std::int8_t* updated; //!< receives the new beliefs, in the order of the checks
    };

    int checks;
    int degree;
    const Run* runs;
    std::int8_t* messages; //!< degree * (checks rounded up to `slack`), in any order
    bool exact;            //!< or else by the min-sum rule, in half of the time
};

//! The hot loops. kernels.cc is compiled once for each instruction set.
struct Kernels {
    const char* name;

    //! The matrix product: out[i][j] = sum over k of a[i][k] * b[k][j].
    void (*product)(const View& out, const ConstView& a, const ConstView& b, Store store);

    //! The same with real weights.
    void (*real_product)(const View& out, const BasicView<const float>& a, const ConstView& b);

    //! Rows against rows: out[i][j] = sum over k of a[i][k] * conj(b[j][k]).
    void (*correlate)(const View& out, const ConstView& a, const ConstView& b);

    //! Column by column: out[j] = sum over i of a[i][j] * b[i][j]. `out` may be a lone row of b.
    void (*multiply)(Complex* out, const ConstView& a, const ConstView& b, Store store);

    //! The same with conj(a[i][j]).
    void (*multiply_conjugate)(Complex* out, const ConstView& a, const ConstView& b, Store store);

    //! Column by column, a matrix times a vector: out[i] = sum over k of a[k * out.rows + i] *
    //! x[k].
    void (*apply_columns)(const View& out, const ConstView& a, const ConstView& x);

    //! Its adjoint: out[k] = sum over i of conj(a[k * y.rows + i]) * y[i].
    void (*adjoint_columns)(const View& out, const ConstView& a, const ConstView& y, Store store);

    //! Fills the inverses and the matched filter's output, with the priors, and solves.
    void (*separate)(const CellSystems& systems, const CellInputs& given, const View& solutions);

    //! Solves again without `spilled`, which is one row for each antenna, or null. `earlier` makes
    //! up for the extra diagonal. Writes how far the solutions lie from that.
    void (*separate_again)(const CellSystems& systems,
                           const Complex* const* spilled,
                           const float* diagonal,
                           const ConstView& earlier,
                           const View& steps);

    //! In place, along each row of cells in FFT order. `scratch` is aligned to 64 bytes.
    void (*spill)(const View& cells, const SpillFilter& filter, void* scratch);

    //! `scratch` is aligned to 64 bytes.
    void (*ridge)(const RidgeProblems& problems, void* scratch);

    //! Hard decisions on unit-power QAM, one bit a byte.
    void (*slice)(const Complex* symbols, int count, int axis_bits, float unit, std::uint8_t* bits);

    //! The ratios log(P(1) / P(0)).
    void (*soft_slice)(const NoisySymbols& noisy, float* ratios);

    //! Writes each symbol's posterior mean, and returns the sum of their variances. `priors` are
    //! the bits' ratios from elsewhere, or null. `means` may be the symbols. `posterior_variances`
    //! receives the variance of each one's two parts, unless it is null.
    float (*posterior)(const NoisySymbols& noisy,
                       const float* priors,
                       Complex* means,
                       Complex* posterior_variances);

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

    //! Log-ratios times `factor`, as ParityLayer's input levels. NaN gives 0.
    void (*quantise)(const float* ratios, int count, float factor, std::int8_t* levels);

    //! From `width` values for each symbol to a run of `symbols` values for each of those.
    void (*deinterleave)(const std::int8_t* from, int symbols, int width, std::int8_t* to);

    //! Changes the sign of each ratio whose bit is 1. `out` may be the ratios.
    void (*flip)(const float* ratios, const std::uint8_t* bits, int count, float* out);

    //! Replaces the layer's messages in its bits' beliefs. Returns how many checks failed.
    int (*update_layer)(const ParityLayer& layer);

    //! Whether every belief has a sign, and the signs pass every check.
    bool (*layer_holds)(const ParityLayer& layer);
};

extern const Kernels portable_kernels;
extern const Kernels avx2_kernels;
extern const Kernels avx512_kernels;

//! The kernels of the instruction set in use.
const Kernels& simd();

} // namespace gr::otfs::phy
