// SPDX-License-Identifier: GPL-3.0-or-later
#include "whitener.h"

#include "../math/eigen_views.h"
#include "../math/eigensystem.h"
#include "../math/vectors.h"

namespace gr::otfs::phy::sync {
namespace {

constexpr int gain_samples = 32;
constexpr int band_bins = 48;             // the window leaves 32 independent ones
constexpr double least_eigenvalue = 1e-6; // of a band's power: keeps a dead antenna's gain finite

} // namespace

// With more antennas, the directions that hold only noise would outweigh the users.
Whitener::Whitener(const Frame& frame, int antennas, double max_offset)
    : d_antennas(std::min(antennas, std::max(4, frame.users + 2))),
      d_step(antennas / d_antennas),
      d_symbol(frame.symbol_samples()),
      d_length(2 * fast_length(std::min(frame.fft_length / 2, 512))),
      d_forward(d_length, Direction::forward),
      d_inverse(d_length, Direction::inverse),
      d_window(1, d_length),
      d_piece(1, d_length),
      d_spectra(d_antennas, d_length),
      d_whitened(d_antennas, d_length)
{
    const double edge = std::min(0.5, 0.5 * frame.delay_bins / frame.fft_length + max_offset / 2);
    const auto bins = static_cast<int>(edge * d_length);
    d_bands = std::max(1, bins / band_bins);
    d_band = bins / d_bands;
    for (int i = 0; i < d_length; ++i) {
        d_window[0][i] = static_cast<float>(std::sin(pi * (i + 0.5) / d_length));
    }
}

bool Whitener::shows_interference(ConstView samples)
{
    constexpr double most_coherence = 0.3; // between antennas, or from one sample to the next
    constexpr double most_swing = 3;       // of the power, from piece to piece
    constexpr int piece = 64;
    const ConstView own = chosen(samples);
    double least = std::numeric_limits<double>::infinity();
    double most = 0;
    for (int first = 0; first + piece <= own.cols; first += piece) {
        const double power = energy(own.columns(first, piece));
        least = std::min(least, power);
        most = std::max(most, power);
    }
    if (most == 0) {
        return false;
    }
    if (most > most_swing * least) {
        return true;
    }
    // The trigger ignores DC and tones, so subtract what is still coherent a symbol later.
    const int count = std::min(own.cols - d_symbol - 1, 2048);
    if (count < piece) {
        return true;
    }
    const View some = d_sum.reshape(d_antennas, count + d_symbol + 1);
    for (int antenna = 0; antenna < d_antennas; ++antenna) {
        const Eigen::Map<const Eigen::ArrayXcf> row(own[antenna], some.cols);
        Eigen::Map<Eigen::ArrayXcf>(some[antenna], some.cols) = row - row.mean();
    }
    const auto correlations_at = [&](int lag) -> Eigen::MatrixXf {
        simd().correlate(d_square.reshape(d_antennas, d_antennas), some.columns(0, count),
                         some.columns(lag, count));
        return transposed(d_square).cwiseAbs();
    };
    const Eigen::MatrixXf tonal = correlations_at(d_symbol);
    Eigen::MatrixXf across = correlations_at(0) - tonal;
    const Eigen::VectorXf scales =
        (across + tonal * 0.1F).diagonal().cwiseMax(1e-30F).cwiseSqrt().cwiseInverse();
    across.diagonal() = (correlations_at(1) - tonal).diagonal() / 1.5F;
    return (scales.asDiagonal() * across * scales.asDiagonal()).maxCoeff() > most_coherence;
}

void Whitener::whiten(const History& from, Index first, int count, History& to)
{
    // The squares of windows that overlap by half add up to 1.
    const int hop = d_length / 2;
    clear(d_sum.reshape(d_antennas, count + 2 * d_length));
    for (int place = 0; place < count + hop; place += hop) {
        const Index start = first + place - hop;
        if (start < from.begin() || start + d_length > from.end()) {
            continue;
        }
        ConstView samples = chosen(from.view(start, d_length));
        if (d_antennas == 1) {
            samples = normalise_power(samples);
        }
        for (int antenna = 0; antenna < d_antennas; ++antenna) {
            simd().multiply(d_piece[0], d_window, samples.row(antenna), Store::set);
            d_forward(d_piece[0], d_spectra[antenna]);
        }
        whiten_bands();
        for (int antenna = 0; antenna < d_antennas; ++antenna) {
            d_inverse(d_whitened[antenna], d_piece[0]);
            simd().multiply(d_sum[antenna] + place, d_window, d_piece, Store::add);
        }
    }
    copy(d_sum.columns(hop, count), to.extend(count));
}

// One antenna cannot null a short interferer, and a transform would spread it over the preamble.
ConstView Whitener::normalise_power(ConstView samples)
{
    for (int first = 0; first < d_length; first += gain_samples) {
        const int count = std::min(gain_samples, d_length - first);
        const int from = std::max(0, first - gain_samples / 2);
        const int to = std::min(d_length, first + count + gain_samples / 2);
        const double power = energy(samples.columns(from, to - from)) / (to - from);
        scale(d_piece.columns(first, count), samples.columns(first, count),
              usable_power(power) ? static_cast<float>(1 / std::sqrt(power)) : 0.0F);
    }
    return d_piece;
}

void Whitener::whiten_bands()
{
    for (int band = -d_bands; band < d_bands; ++band) {
        const int first = wrap(band * d_band, d_length);
        whiten_band(d_spectra.columns(first, d_band), d_antennas, d_whitened.columns(first, d_band),
                    d_square);
    }
}

// The inverse square root is Hermitian, so a user's phase is continuous from band to band.
void whiten_band(ConstView bins, int antennas, View out, Matrix& scratch)
{
    const double power = energy(bins) / bins.cols;
    if (!usable_power(power)) {
        clear(out);
        return;
    }
    Eigen::MatrixXcd shares = Eigen::MatrixXcd::Zero(antennas, antennas);
    for (int top = 0; top < bins.rows; top += antennas) {
        shares += covariance(bins.slice(top, antennas), scratch) / power;
    }
    const Eigensystem modes(shares);
    const Eigen::VectorXd gains =
        ((modes.values.array().max(0) + least_eigenvalue) * power).rsqrt();
    assign(scratch,
           (modes.vectors * gains.asDiagonal()).eval().lazyProduct(modes.vectors.adjoint()));
    for (int top = 0; top < bins.rows; top += antennas) {
        simd().product(out.slice(top, antennas), scratch, bins.slice(top, antennas), Store::set);
    }
}

} // namespace gr::otfs::phy::sync
