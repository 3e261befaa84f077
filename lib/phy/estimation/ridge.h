// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "../math/simd/kernels.h"

namespace gr::otfs::phy::estimation {

//! Wiener estimates of gains that are independent a priori, for several problems at once.
class Ridge
{
public:
    static constexpr bool without_shares = false;

    /*!
     * \param gram of the atoms, (size, size)
     * \param ratios (problems * size): each gain's prior variance over the problem's noise
     * \param sides (problems * any count, size): correlations with the atoms in, gains out
     */
    void
    solve(ConstView gram, const std::vector<float>& ratios, View sides, bool with_shares = true)
    {
        constexpr float rounding = 3e-6F; // single-precision Gram matrices resolve no less
        const int size = gram.rows;
        const int problems = static_cast<int>(ratios.size()) / size;
        d_loadings.resize(ratios.size());
        d_shares.resize(ratios.size());
        for (int i = 0; i < problems * size; ++i) {
            d_loadings[i] = 1 / ratios[i] + rounding * gram[i % size][i % size].real();
        }
        const RidgeProblems all{ gram, view_of<const float>(d_loadings.data(), problems, size),
                                 sides, view_of(d_shares.data(), with_shares ? problems : 0, size),
                                 false };
        d_kernels = &simd();
        d_kernels->ridge(all, d_scratch.reshape(1, all.scratch_values()).data);
        for (int i = 0; i < all.variances.rows * size; ++i) {
            d_shares[i] = std::max(1 - d_shares[i] * d_loadings[i], rounding);
        }
    }

    //! Other sides of the latest problems, with the same Gram matrix. It leaves the shares.
    void solve_again(ConstView gram, View sides)
    {
        const int problems = static_cast<int>(d_loadings.size()) / gram.rows;
        // Each instruction set stores its factors in its own way.
        d_kernels->ridge(
            { gram, view_of<const float>(d_loadings.data(), problems, gram.rows), sides, {}, true },
            d_scratch.data);
    }

    //! How far each gain was set by the observation rather than by its prior, from 0 to 1.
    const std::vector<float>& shares() const { return d_shares; }

private:
    std::vector<float> d_loadings, d_shares;
    Matrix d_scratch;
    const Kernels* d_kernels = nullptr;
};

} // namespace gr::otfs::phy::estimation
