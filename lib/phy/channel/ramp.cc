// SPDX-License-Identifier: GPL-3.0-or-later
#include "ramp.h"

#include "../math/vectors.h"

#include <Eigen/Cholesky>

#include <array>

namespace gr::otfs::phy {

Ramp::Ramp(const Frame& frame) : d_scratch(1, SpillFilter::scratch_a_cell * frame.delay_bins)
{
    constexpr int count = SpillFilter::poles;
    const double length = frame.fft_length;
    const std::array<double, count> reaches{ 0.85, 0.24 * std::sqrt(length), length / 11 };
    // Least squares over all pairs of cells.
    Eigen::Matrix<double, count, count> gram =
        1e-9 * Eigen::Matrix<double, count, count>::Identity();
    Eigen::Vector<double, count> side = Eigen::Vector<double, count>::Zero();
    double total = 0;
    for (int apart = 1; apart < frame.delay_bins; ++apart) {
        const double pairs = 2 * (1 - 1.0 * apart / frame.delay_bins);
        const double wanted = 1 / std::tan(pi * apart / length) / length;
        Eigen::Vector<double, count> decays;
        for (int pole = 0; pole < count; ++pole) {
            decays[pole] = std::exp((1 - apart) / reaches.at(pole));
        }
        gram += pairs * decays * decays.transpose();
        side += pairs * wanted * decays;
        total += pairs * wanted * wanted;
    }
    const Eigen::Vector<double, count> weights = gram.llt().solve(side);
    for (int pole = 0; pole < count; ++pole) {
        d_filter.decays[pole] = static_cast<float>(std::exp(-1 / reaches.at(pole)));
        d_filter.weights[pole] = static_cast<float>(weights[pole]);
    }
    d_filter.even = static_cast<float>(-1 / length);
    const double lost = 3 * (total - weights.dot(side)); // the ramp's power is a third
    d_error = frame.delay_bins < SpillFilter::least_cells ? HUGE_VAL : lost;
}

} // namespace gr::otfs::phy
