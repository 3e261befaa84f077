// SPDX-License-Identifier: GPL-3.0-or-later
#include "survey.h"

#include "../math/vectors.h"

#include <Eigen/Cholesky>

#include <numeric>

namespace gr::otfs::phy::estimation {
namespace {

// Each view is one antenna in one part of the band. A path looks alike in all of them, so their
// rank counts the paths, as far as there are views.
constexpr int views = crowd * 3 / 2;
constexpr double pulse_bins = 1.3;  // of a Gaussian filter that passes a part of the band
constexpr double band_shift = 0.15; // leaves that filter 36 dB down at the band's edge
constexpr int place_step = 2;       // bins between the delays that are compared
constexpr int places = cluster_bins / place_step + 1;
constexpr int segment = cluster_bins + 1 + 2 * Survey::skirt;

constexpr double above_noise = 2; // overlapping views raise the noise's largest eigenvalue so much
constexpr double weakest_path = 3e-3; // of the power: leaked data stays below this

} // namespace

Survey::Survey(const Dictionary& dictionary, int antennas, int most_antennas)
    : d_dictionary(dictionary),
      d_antenna_step(std::max(1, antennas / most_antennas)),
      d_antennas(std::min(antennas, most_antennas)),
      d_rows(d_antennas * dictionary.rows()),
      d_first_delay(dictionary.tap_range().first - skirt),
      d_taps(
          dictionary.users() * d_rows,
          std::max(segment, (dictionary.tap_range().second + skirt + 4 - d_first_delay) / 4 * 4)),
      d_filters(views / d_antennas * places, segment),
      d_power(1, d_taps.cols)
{
    const int bands = d_filters.rows / places;
    for (int row = 0; row < d_filters.rows; ++row) {
        const int band = row / places;
        const double centre = band_shift * (2.0 * band / (bands - 1) - 1);
        for (int delay = 0; delay < segment; ++delay) {
            const double away = (delay - skirt - row % places * place_step) / pulse_bins;
            d_filters[row][delay] = Complex(std::exp(-away * away / 2) * turn(centre * delay));
        }
    }
}

void Survey::observe(ConstView window)
{
    const int rows = d_dictionary.rows();
    for (int user = 0; user < d_dictionary.users(); ++user) {
        for (int antenna = 0; antenna < d_antennas; ++antenna) {
            d_dictionary.to_taps(user, window.slice(antenna * d_antenna_step * rows, rows),
                                 d_first_delay, d_taps.slice(user * d_rows + antenna * rows, rows));
        }
    }
}

int Survey::count_paths(int user, double noise)
{
    const ConstView own = taps(user);
    simd().multiply_conjugate(d_power[0], own, own, Store::set);
    const auto power_from = [&](int first) {
        const Complex* values = d_power[0] + first + skirt;
        return std::accumulate(values, values + cluster_bins + 1, Complex()).real();
    };
    int strongest = 0;
    for (int first = 1; first + segment <= own.cols; ++first) {
        strongest = power_from(first) > power_from(strongest) ? first : strongest;
    }

    // The middle rows hold the Dopplers within the guard, and the least leaked data.
    const int rows = std::clamp(d_dictionary.frame().guard_doppler, 1, d_dictionary.rows());
    const int top = (d_dictionary.rows() - rows) / 2;
    const int bands = d_filters.rows / places;
    d_views.reshape(d_antennas * bands, rows * places);
    for (int view = 0; view < d_views.rows; ++view) {
        simd().correlate(
            view_of(d_views[view], rows, places),
            own.slice(view / bands * d_dictionary.rows() + top, rows).columns(strongest, segment),
            d_filters.slice(view % bands * places, places));
    }
    simd().correlate(d_gram.reshape(d_views.rows, d_views.rows), d_views, d_views);
    Eigen::MatrixXcd gram = transposed(d_gram).cast<std::complex<double>>();
    const double of_noise = noise / d_dictionary.tap_gain() * rows * energy(d_filters) / bands;
    gram.diagonal().array() -= std::max(above_noise * of_noise, weakest_path * gram.trace().real());
    // By Sylvester's law of inertia, there are as many positive pivots as positive eigenvalues.
    return static_cast<int>((gram.ldlt().vectorD().real().array() > 0).count());
}

} // namespace gr::otfs::phy::estimation
