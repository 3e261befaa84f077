// SPDX-License-Identifier: GPL-3.0-or-later
#include "disturbance.h"

#include "../math/inverse.h"
#include "../math/vectors.h"

namespace gr::otfs::phy::estimation {
namespace {

constexpr double least_noise = 1e-8; // of the received power: single precision resolves no less

// Leaked data comes from the paths' own directions, so an array does not thin it as it does
// noise. It therefore counts for more than its power at one antenna.
double emphasis(int antennas) { return 1 + antennas / 4.0; }

Eigen::MatrixXcd inverse_of(Eigen::MatrixXcd covariance, double noise)
{
    // The covariance was summed in single precision from values of about unit power, and its
    // rounding must not make it indefinite.
    covariance.diagonal().array() += noise + 1e-6 * (1 + covariance.trace().real());
    return positive_inverse(std::move(covariance));
}

} // namespace

Disturbance::Disturbance(const Dictionary& dictionary)
    : d_basis(dictionary.basis()),
      d_columns(dictionary.columns()),
      d_data_leaks(dictionary.data_leaks()),
      d_data_correlation(view_of(dictionary.properties().data_correlation.data(), 1, d_basis.cols)),
      d_least_noise(least_noise),
      d_colour(Eigen::MatrixXcd::Identity(d_basis.rows, d_basis.rows)),
      d_patterns(d_basis.rows, d_basis.rows),
      d_weights(d_basis.rows, d_basis.rows),
      d_tones(2, d_basis.cols),
      d_toeplitz(d_basis.cols, d_basis.cols),
      d_half(d_basis.rows, d_basis.cols),
      d_square(d_basis.rows, d_basis.rows)
{
}

void Disturbance::reset(ConstView residual, double unfitted_share)
{
    set_noise(energy(residual) / residual.rows / residual.cols / unfitted_share);
}

void Disturbance::guess_noise(ConstView window)
{
    const Eigen::MatrixXcd inverse = inverse_of(covariance_of(window), least_noise);
    // The quietest patterns also hide about half of the data that leaks along delay.
    set_noise(inverse.trace().real() / inverse.squaredNorm() + delay_leak / 2 / d_columns);
}

void Disturbance::set_known(const Eigen::MatrixXcd& precision, double noise)
{
    d_least_noise = std::max(least_noise, noise);
    d_colour = precision * noise;
}

void Disturbance::set_noise(double noise)
{
    d_noise = std::max(d_least_noise, noise);
    set_weights(d_colour / d_noise);
}

// In a diffuse channel the data comes from everywhere, as noise does, and needs no emphasis.
void Disturbance::expect(const Explained& explained, int paths_at)
{
    if (d_data_leaks) {
        const Eigen::MatrixXcd leaked = leakage(explained);
        Eigen::MatrixXcd weights = inverse_of(leaked * emphasis(paths_at), d_noise);
        set_weights(weights);
        weights.normalize();
        assign(d_patterns, weights);
        d_leaked = weights.lazyProduct(leaked).cwiseProduct(weights.transpose()).sum().real();
    }
}

Disturbance::Levels Disturbance::measure(ConstView residual, const Explained& explained)
{
    const double unfitted = unfitted_share(residual, explained);
    if (!d_data_leaks) {
        const double noise = energy(residual) / residual.rows / residual.cols / unfitted;
        return { std::max(least_noise, noise), std::max(least_noise, noise) };
    }
    const int rows = d_basis.rows;
    d_filtered.reshape(residual.rows, residual.cols);
    for (int top = 0; top < residual.rows; top += rows) {
        simd().product(d_filtered.slice(top, rows), d_patterns, residual.slice(top, rows),
                       Store::set);
    }
    const auto noise_in = [&](ConstView values) {
        const double power = energy(values) * rows / values.rows / values.cols / unfitted;
        return std::max({ least_noise, power - d_leaked, power / 2 });
    };
    const double noise = noise_in(d_filtered);
    const ConstView smoothed = without_delay_leak(d_filtered, noise);
    return { noise, smoothed.rows > 0 ? std::min(noise, noise_in(smoothed)) : noise };
}

void Disturbance::update(ConstView residual, const Explained& explained)
{
    if (!d_data_leaks) {
        reset(residual, unfitted_share(residual, explained));
        return;
    }
    set_weights(separate(residual, explained, d_noise, 2));
}

// Data that leaks along delay alternates in sign from column to column, so smoothing removes it.
ConstView Disturbance::without_delay_leak(ConstView residual, double noise)
{
    const int columns = residual.cols - 2;
    if (noise > 20 * usual_leak() || columns < 16) {
        return {};
    }
    const float unit = 1 / std::sqrt(6.0F);
    scale(d_smoothed.reshape(residual.rows, columns), residual.columns(1, columns), 2 * unit);
    for (const int first : { 0, 2 }) {
        scale(d_smoothed, residual.columns(first, columns), unit, Store::add);
    }
    return d_smoothed;
}

double Disturbance::noise_alone(ConstView residual, const Explained& explained)
{
    double noise = d_noise;
    if (const ConstView smoothed = without_delay_leak(residual, d_noise); smoothed.rows > 0) {
        separate(smoothed, explained, noise, 6);
    }
    return std::min(noise, d_noise);
}

double Disturbance::unfitted_share(ConstView residual, const Explained& explained) const
{
    constexpr double least_share = 0.25; // below this, the count of fitted values is too rough
    return std::max(1 - explained.freedom / d_basis.rows / residual.cols, least_share);
}

Eigen::MatrixXcd Disturbance::separate(ConstView residual,
                                       const Explained& explained,
                                       double& noise,
                                       int refinements)
{
    const Eigen::MatrixXcd leaked = leakage(explained);
    const Eigen::MatrixXcd measured = covariance_of(residual) / unfitted_share(residual, explained);
    const Eigen::MatrixXcd emphasised = leaked * emphasis(residual.rows / d_basis.rows);

    for (int refinement = 0; refinement < refinements; ++refinement) {
        Eigen::MatrixXcd weights = inverse_of(emphasised, noise);
        const Eigen::MatrixXcd squared = weights * weights; // favours the cleanest patterns
        const auto mean = [&](const Eigen::MatrixXcd& covariance) {
            return squared.cwiseProduct(covariance.transpose()).sum().real() /
                   squared.trace().real();
        };
        const double before = noise;
        noise = std::max({ least_noise, mean(measured) - mean(leaked), mean(measured) / 2 });
        if (std::abs(noise / before - 1) < 0.05) {
            return weights;
        }
    }
    return inverse_of(emphasised, noise);
}

Eigen::MatrixXcd Disturbance::leakage(const Explained& explained)
{
    // Between two symbols, the data's correlation is multiplied by the channel's.
    const int symbols = d_basis.cols;
    const View by_lag = d_tones.row(1);
    clear(by_lag);
    for (const auto [doppler, power] : explained.spectrum) {
        fill_tone(d_tones[0], symbols, power, doppler / symbols);
        simd().multiply(by_lag.data, d_data_correlation, d_tones.row(0), Store::add);
    }
    for (int n = 0; n < symbols; ++n) {
        for (int other = 0; other <= n; ++other) {
            d_toeplitz[n][other] = by_lag[0][n - other];
            d_toeplitz[other][n] = std::conj(by_lag[0][n - other]);
        }
    }
    simd().product(d_half, d_basis, d_toeplitz, Store::set);
    simd().correlate(d_square, d_half, d_basis);
    return matrix_of(d_square);
}

Eigen::MatrixXcd Disturbance::covariance_of(ConstView residual)
{
    const int rows = d_basis.rows;
    const int half = rows / 4 * 2;
    Eigen::MatrixXcd sum = Eigen::MatrixXcd::Zero(rows, rows);
    for (int first = 0; first < residual.rows; first += rows) {
        // The upper right quarter follows from the lower left.
        const ConstView own = residual.slice(first, rows);
        simd().correlate(d_square, own.slice(0, half), own.slice(0, half));
        simd().correlate(d_square.slice(half, rows - half), own.slice(half, rows - half), own);
        sum += matrix_of(d_square);
    }
    sum *= static_cast<double>(rows) / residual.rows / residual.cols;
    return sum.selfadjointView<Eigen::Lower>();
}

void Disturbance::set_weights(const Eigen::MatrixXcd& weights)
{
    assign(d_weights, weights.transpose());
}

} // namespace gr::otfs::phy::estimation
