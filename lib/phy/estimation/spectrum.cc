// SPDX-License-Identifier: GPL-3.0-or-later
#include "spectrum.h"

#include "../math/eigensystem.h"
#include "../math/vectors.h"

#include <Eigen/Cholesky>

#include <numeric>

namespace gr::otfs::phy::estimation {
namespace {

constexpr double tone_spacing = 0.5;  // bins; a few neighbours add up to any tone between them
constexpr int most_tones = 63;        // bounds the cost where the Doppler guard is very wide
constexpr double weakest_tone = 1e-7; // of the strongest: single precision resolves no less

} // namespace

Spectra::Spectra(Dictionary& dictionary)
    : d_dictionary(dictionary),
      d_summaries(dictionary.users() * dictionary.rows(), dictionary.rows()),
      d_powers(dictionary.users())
{
    const int reach =
        std::min(static_cast<int>((dictionary.max_doppler() + 0.5) / tone_spacing), most_tones / 2);
    std::vector<Place> places;
    for (int tone = -reach; tone <= reach; ++tone) {
        d_dopplers.push_back(tone * tone_spacing);
        places.push_back({ 0, d_dopplers.back() });
    }
    Matrix with_slopes(2 * tones(), dictionary.rows());
    dictionary.doppler_atoms(places, with_slopes);
    copy(with_slopes.slice(0, tones(), 2), d_atoms.reshape(tones(), dictionary.rows()));
    d_ratios.resize(d_powers.size() * tones());
}

// Taps well above the noise have an equal say, lest a line of sight hide the others' spectra.
void Spectra::summarise(int user, const Survey& survey, double noise)
{
    const int rows = d_dictionary.rows();
    const ConstView all = survey.taps(user);
    const auto [first, last] = d_dictionary.tap_range();
    const ConstView taps = all.columns(Survey::skirt, last - first + 1);
    Complex* const weights = d_scratch.reshape(1, taps.cols)[0];
    simd().multiply_conjugate(weights, taps, taps, Store::set);
    const double floor = noise / d_dictionary.tap_gain() * taps.rows;
    double highest = floor;
    double total = 0;
    for (int delay = 0; delay < taps.cols; ++delay) {
        highest = std::max<double>(highest, weights[delay].real());
        total += weights[delay].real() - floor;
    }
    d_powers[user] = std::max(total, 0.0) / survey.antennas() / energy(d_atoms.row(tones() / 2));
    constexpr double equal_above = 0.1; // of the strongest tap
    constexpr double above_noise = 3;   // a weaker tap would mostly show the noise's flat spectrum
    const double knee = std::max(equal_above * highest, above_noise * floor);
    double weight_sum = 0;
    for (int delay = 0; delay < taps.cols; ++delay) {
        const double level = weights[delay].real();
        const double weight =
            std::pow(std::max(level - floor, 1e-3 * floor) / (level + knee), 2) / (level + knee);
        weight_sum += weight;
        weights[delay] = static_cast<float>(weight);
    }

    Eigen::MatrixXcd covariance = Eigen::MatrixXcd::Zero(rows, rows);
    d_scaled.reshape(rows, taps.cols);
    d_square.reshape(rows, rows);
    for (int top = 0; top < taps.rows; top += rows) {
        for (int row = 0; row < rows; ++row) {
            simd().multiply(d_scaled[row], d_scratch, taps.row(top + row), Store::set);
        }
        simd().correlate(d_square, d_scaled, taps.slice(top, rows));
        covariance += matrix_of(d_square);
    }
    covariance *= d_dictionary.tap_gain() / weight_sum / survey.antennas();
    covariance.diagonal().array() += 1e-30 + weakest_tone * covariance.trace().real();
    const Eigen::MatrixXcd root = covariance.llt().matrixL();
    for (int i = 0; i < rows; ++i) {
        for (int row = 0; row < rows; ++row) {
            d_summaries[user * rows + i][row] = Complex(root(row, i));
        }
    }
}

void Spectra::observe(const Survey& survey, double noise)
{
    const int rows = d_dictionary.rows();
    const double gain = energy(d_atoms.row(tones() / 2));
    for (int user = 0; user < d_dictionary.users(); ++user) {
        summarise(user, survey, noise);
        simd().correlate(d_sides.reshape(rows, tones()), d_summaries.slice(user * rows, rows),
                         d_atoms);
        Complex* const periodogram = d_scratch.reshape(1, tones())[0];
        simd().multiply_conjugate(periodogram, d_sides, d_sides, Store::set);
        const double highest =
            std::max_element(periodogram, periodogram + tones(), [](Complex a, Complex b) {
                return a.real() < b.real();
            })->real();
        for (int tone = 0; tone < tones(); ++tone) {
            // Squaring lowers the side lobes.
            const double level = periodogram[tone].real() / (highest + 1e-30);
            d_ratios[user * tones() + tone] =
                static_cast<float>(1e-20 + highest / (gain * gain) * tone_spacing *
                                               std::max(level * level, weakest_tone));
        }
    }
}

void Spectra::assume(int user, const Scattering::Powers& spectrum, double power)
{
    d_powers[user] = power;
    for (int tone = 0; tone < tones(); ++tone) {
        const auto line = spectrum.find(d_dopplers[tone]);
        d_ratios[user * tones() + tone] =
            static_cast<float>(line == spectrum.end() ? 1e-20 : line->second);
    }
}

Scattering::Powers Spectra::spectrum(int user) const
{
    const float* ratios = &d_ratios[user * d_dopplers.size()];
    const double total = std::accumulate(ratios, ratios + tones(), 0.0);
    Scattering::Powers shares;
    for (int tone = 0; tone < tones(); ++tone) {
        shares.emplace_hint(shares.end(), d_dopplers[tone], ratios[tone] / total);
    }
    return shares;
}

void Spectra::weigh(ConstView weights)
{
    simd().product(d_weighted.reshape(tones(), d_dictionary.rows()), d_atoms, weights, Store::set);
    simd().correlate(d_gram.reshape(tones(), tones()), d_weighted, d_atoms);
}

double Spectra::strongest_echo(const Survey& survey, int user)
{
    const int rows = d_dictionary.rows();
    d_scaled.reshape(tones(), rows);
    for (int tone = 0; tone < tones(); ++tone) {
        const float unit = 1 / std::sqrt(d_gram[tone][tone].real() + 1e-30F);
        std::transform(d_weighted[tone], d_weighted[tone] + rows, d_scaled[tone],
                       [=](Complex value) { return unit * std::conj(value); });
    }
    const ConstView taps = survey.taps(user);
    // Each antenna's tones and taps make one row.
    d_sides.reshape(survey.antennas(), tones() * taps.cols);
    for (int antenna = 0; antenna < d_sides.rows; ++antenna) {
        simd().product(view_of(d_sides[antenna], tones(), taps.cols), d_scaled,
                       taps.slice(antenna * rows, rows), Store::set);
    }
    simd().multiply_conjugate(d_scratch.reshape(1, d_sides.cols).data, d_sides, d_sides,
                              Store::set);
    const auto parts = Eigen::ArrayXf::Map(reinterpret_cast<float*>(d_scratch.data),
                                           Eigen::Index{ 2 } * d_scratch.cols);
    return parts.maxCoeff() * d_dictionary.tap_gain() / survey.antennas();
}

// The pilot samples the channel at a few instants only. Between and beyond them the estimate
// leans on the spectrum's edges, which MacKay's evidence updates sharpen.
void Spectra::sharpen(ConstView weights, int updates)
{
    const int rows = d_dictionary.rows();
    weigh(weights);
    simd().correlate(d_scaled.reshape(d_summaries.rows, tones()), d_summaries, d_weighted);
    d_sides.reshape(d_summaries.rows, tones());
    Complex* const found = d_scratch.reshape(1, tones())[0];
    for (int update = 0; update < updates; ++update) {
        copy(d_scaled, d_sides);
        d_ridge.solve(d_gram, d_ratios, d_sides);
        for (int user = 0; user < d_dictionary.users(); ++user) {
            const ConstView gains = d_sides.slice(user * rows, rows);
            simd().multiply_conjugate(found, gains, gains, Store::set);
            float* const ratios = &d_ratios[user * d_dopplers.size()];
            const auto least = static_cast<float>(
                1e-20 + weakest_tone * *std::max_element(ratios, ratios + tones()));
            for (int tone = 0; tone < tones(); ++tone) {
                ratios[tone] =
                    std::max(least, found[tone].real() / d_ridge.shares()[user * tones() + tone]);
            }
        }
    }
}

void Spectra::add_to(int user, Explained& explained) const
{
    constexpr double notable = 1e-3; // of the user's power
    const float* ratios = &d_ratios[user * d_dopplers.size()];
    const double total = std::accumulate(ratios, ratios + tones(), 0.0);
    for (int tone = 0; tone < tones(); ++tone) {
        if (ratios[tone] > notable * total) {
            explained.spectrum.push_back(
                { d_dopplers[tone], d_powers[user] * ratios[tone] / total });
        }
    }
}

void Spectra::find_modes(int user, double power, TimeModes& modes)
{
    constexpr double faint = 1; // a mode below the noise, over all taps together, gains nothing
    const float* ratios = &d_ratios[user * d_dopplers.size()];
    const double total = std::accumulate(ratios, ratios + tones(), 0.0);
    const auto strongest = std::max_element(ratios, ratios + tones()) - ratios;
    std::vector<int> kept;
    std::vector<double> deviations;
    modes.dopplers.clear();
    modes.mean_doppler = 0;
    for (int tone = 0; tone < tones(); ++tone) {
        const double share = ratios[tone] / total;
        if (tone == strongest ||
            (share > 10 * weakest_tone && share * power * d_gram[tone][tone].real() > faint)) {
            kept.push_back(tone);
            deviations.push_back(std::sqrt(share));
            modes.dopplers.push_back(d_dopplers[tone]);
            modes.mean_doppler += share * d_dopplers[tone];
        }
    }
    const auto count = static_cast<int>(kept.size());
    Eigen::MatrixXcd scaled(count, count);
    for (int i = 0; i < count; ++i) {
        for (int j = 0; j <= i; ++j) {
            scaled(i, j) =
                std::complex<double>(d_gram[kept[i]][kept[j]]) * (deviations[i] * deviations[j]);
        }
    }
    const Eigensystem solver(scaled);
    const auto& values = solver.values;
    modes.strengths = { std::max(values(count - 1), 1e-30) };
    for (int k = count - 2;
         k >= 0 && values(k) * power > faint && values(k) > weakest_tone * values(count - 1); --k) {
        modes.strengths.push_back(values(k));
    }

    const int rows = d_dictionary.rows();
    modes.shapes.reshape(count, modes.size());
    clear(modes.in_rows.reshape(rows, modes.size()));
    clear(modes.beams.reshape(modes.size(), rows));
    for (int k = 0; k < modes.size(); ++k) {
        const auto unit = static_cast<float>(1 / modes.strengths[k]);
        for (int i = 0; i < count; ++i) {
            const Complex shape(std::conj(solver.vectors(i, count - 1 - k)) * deviations[i]);
            modes.shapes[i][k] = shape;
            for (int row = 0; row < rows; ++row) {
                modes.in_rows[row][k] += shape * d_atoms[kept[i]][row];
                modes.beams[k][row] += unit * std::conj(shape * d_weighted[kept[i]][row]);
            }
        }
    }
}

} // namespace gr::otfs::phy::estimation
