// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "simd/kernels.h"

#include <Eigen/Core>

namespace gr::otfs::phy {

//! A view as Eigen sees it without a copy: transposed, since Eigen stores by column.
inline auto transposed(ConstView view)
{
    return Eigen::Map<const Eigen::MatrixXcf, 0, Eigen::OuterStride<>>(
        view.data, view.cols, view.rows, Eigen::OuterStride<>(view.stride));
}

inline void assign(View to, const Eigen::MatrixXcd& from)
{
    for (int row = 0; row < to.rows; ++row) {
        for (int column = 0; column < to.cols; ++column) {
            to[row][column] = Complex(from(row, column));
        }
    }
}

//! The mean of x x^H over the columns x.
inline Eigen::MatrixXcd covariance(ConstView columns, Matrix& scratch)
{
    simd().correlate(scratch.reshape(columns.rows, columns.rows), columns, columns);
    return transposed(scratch).transpose().cast<std::complex<double>>() / columns.cols;
}

} // namespace gr::otfs::phy
