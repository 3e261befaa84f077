// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "../math/matrix.h"

#include <Eigen/Core>

#include <vector>

namespace gr::otfs::phy::estimation {

//! Where a path lies, in bins.
struct Place {
    double delay;
    double doppler;
};

//! One user's paths while they are being fitted.
struct PathFit {
    std::vector<Place> places;
    Eigen::MatrixXcd gains;      //!< (paths, antennas), at the middle of what was observed
    Eigen::MatrixXcd covariance; //!< (paths, paths), of one antenna's gains
    std::vector<double> angles_deg;
    double error = 0;   //!< the expected power of the fit's error, at one antenna
    double freedom = 0; //!< how many values were fitted, for each antenna
    bool dense = false; //!< whether the places are a fixed grid; there is no covariance then

    int size() const { return static_cast<int>(places.size()); }
    double power(int path) const
    {
        return gains.row(path).squaredNorm() / static_cast<double>(gains.cols());
    }

    //! How much the weighted residual would grow without this path.
    double significance(int path) const
    {
        return gains.row(path).squaredNorm() / covariance(path, path).real();
    }
};

//! A view as Eigen sees it without a copy: transposed, since Eigen stores by column.
inline auto transposed(ConstView view)
{
    return Eigen::Map<const Eigen::MatrixXcf, 0, Eigen::OuterStride<>>(
        view.data, view.cols, view.rows, Eigen::OuterStride<>(view.stride));
}

//! The sum of `count` unit exponentials passes this as rarely as a Gaussian does `sigmas`.
inline double noise_quantile(double count, double sigmas)
{
    return count *
           std::pow(1 - 1 / (9 * count) + sigmas / (3 * std::sqrt(count)), 3); // Wilson-Hilferty
}

} // namespace gr::otfs::phy::estimation
