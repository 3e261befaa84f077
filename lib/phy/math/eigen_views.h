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

//! The same the right way round, in double precision.
inline auto matrix_of(ConstView view)
{
    using Rows = Eigen::Matrix<Complex, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
    return Eigen::Map<const Rows, 0, Eigen::OuterStride<>>(view.data, view.rows, view.cols,
                                                           Eigen::OuterStride<>(view.stride))
        .cast<std::complex<double>>();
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
    return matrix_of(scratch) / columns.cols;
}

} // namespace gr::otfs::phy
