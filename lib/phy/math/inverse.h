// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <Eigen/Core>

namespace gr::otfs::phy {

//! Inverts a small positive definite matrix, by Gauss-Jordan steps. At a dozen rows Eigen's
//! blocked solvers are mostly overhead.
inline Eigen::MatrixXcd positive_inverse(Eigen::MatrixXcd matrix)
{
    const Eigen::Index size = matrix.rows();
    for (Eigen::Index pivot = 0; pivot < size; ++pivot) {
        const double factor = 1 / matrix(pivot, pivot).real();
        auto* const __restrict along = reinterpret_cast<double*>(&matrix(0, pivot));
        for (Eigen::Index column = 0; column < size; ++column) {
            if (column == pivot) {
                continue;
            }
            auto* const __restrict values = reinterpret_cast<double*>(&matrix(0, column));
            const double real = values[2 * pivot] * factor;
            const double imaginary = values[2 * pivot + 1] * factor;
            for (Eigen::Index i = 0; i < 2 * size; i += 2) {
                values[i] -= real * along[i] - imaginary * along[i + 1];
                values[i + 1] -= real * along[i + 1] + imaginary * along[i];
            }
            values[2 * pivot] = real;
            values[2 * pivot + 1] = imaginary;
        }
        matrix.col(pivot) *= -factor;
        matrix(pivot, pivot) = factor;
    }
    return matrix;
}

} // namespace gr::otfs::phy
