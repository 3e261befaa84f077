// SPDX-License-Identifier: GPL-3.0-or-later
#include "correlator.h"

#include "../math/peak.h"
#include "../math/vectors.h"
#include "whitener.h"

#include <gnuradio/otfs/phy/preamble.h>

#include <Eigen/Core>

namespace gr::otfs::phy::sync {
namespace {

constexpr double least_concentration = 0.3; // noise gives 0.14 or less
constexpr double least_echo = 9;            // times the profile's floor
constexpr double least_user = 20;           // the same, for the sum of its echoes
constexpr double side_lobes = 2e-3;         // of the taper, with a margin

auto heights(ConstView profile)
{
    const Eigen::Map<const Eigen::ArrayXcf> taps(profile.data, profile.cols);
    return taps.real();
}

} // namespace

int half_guard(const Frame& frame)
{
    return frame.guard_delay * frame.fft_length / frame.delay_bins / 2;
}

double power_of(const Echoes& echoes)
{
    double sum = 0;
    for (const Echo& echo : echoes) {
        sum += echo.power;
    }
    return sum;
}

double mean_offset(const Echoes& echoes)
{
    double sum = 0;
    for (const Echo& echo : echoes) {
        sum += echo.power * echo.offset;
    }
    return sum / power_of(echoes);
}

Correlator::Correlator(const Frame& frame, int antennas)
    : d_frame(frame),
      d_antennas(antennas),
      d_taps(fast_length(2 * ((frame.delay_bins + frame.users - 1) / frame.users))),
      d_ofdm(frame),
      d_to_delay(d_taps, Direction::inverse),
      d_samples(antennas, frame.fft_length),
      d_folded(antennas, frame.fft_length),
      d_row(1, frame.fft_length),
      d_cells(preamble_symbols * antennas, frame.delay_bins),
      d_comb_cells(1, d_taps),
      d_responses(d_cells.rows, d_taps),
      d_profile(1, d_taps)
{
    for (int user = 0; user < frame.users; ++user) {
        const Comb& comb = d_combs.emplace_back(frame, user);
        auto& flat = d_flat_weights.emplace_back();
        auto& tapered = d_tapered_weights.emplace_back();
        const auto count = static_cast<double>(comb.values.size());
        for (const Complex value : comb.values) {
            const double sine = std::sin(pi * (static_cast<double>(flat.size()) + 0.5) / count);
            flat.push_back(std::conj(value));
            tapered.push_back(std::conj(value) * static_cast<float>(sine * sine / count));
        }
    }
}

std::optional<double> Correlator::resolve_offset(const History& history,
                                                 const Candidate& candidate,
                                                 double max_offset,
                                                 bool search)
{
    // The offsets differ by whole cycles a symbol, so one coherent sum serves them all.
    const int period = d_frame.symbol_samples();
    const int length = d_frame.fft_length;
    Index first = candidate.start + d_frame.prefix_samples() / 2;
    for (int symbol = 0; symbol < preamble_symbols; ++symbol, first += period) {
        scale(d_folded, history.view(first, length),
              preamble_signs[symbol] * Complex(turn(-symbol * candidate.cycles_per_symbol)),
              symbol == 0 ? Store::set : Store::add);
    }

    const auto offset_of = [&](double whole) {
        return (candidate.cycles_per_symbol + whole) / period;
    };
    if (d_known_offset) {
        const double likeliest =
            offset_of(std::round(*d_known_offset * period - candidate.cycles_per_symbol));
        // One cycle off, a user's comb falls on its neighbour's, and can score a little there.
        if (score_at(likeliest) > (search ? std::max(0.2, 0.6 * d_known_score) : 0)) {
            return likeliest;
        }
        if (!search) {
            return std::nullopt;
        }
    }
    double best = 0;
    const auto most = static_cast<int>(std::lround(max_offset * period));
    for (int whole = -most; whole <= most; ++whole) {
        if (const double score = score_at(offset_of(whole)); score > best) {
            d_known_score = best = score;
            d_known_offset = offset_of(whole);
        }
    }
    return best > 0 ? d_known_offset : std::nullopt;
}

//! Zero if at this offset every user's delay profile looks like noise.
double Correlator::score_at(double offset)
{
    fill_tone(d_row[0], d_frame.fft_length, 1, -offset);
    for (int antenna = 0; antenna < d_antennas; ++antenna) {
        simd().multiply(d_samples[antenna], d_row, d_folded.row(antenna), Store::set);
        d_ofdm.to_cells(d_samples[antenna], d_cells[antenna]);
    }
    whiten(d_cells.slice(0, d_antennas));
    double score = 0;
    for (int user = 0; user < d_frame.users; ++user) {
        to_profile(user, 1, d_flat_weights[user]);
        score += std::max(0.0, concentration() - least_concentration);
    }
    return score;
}

void Correlator::load(Reader& samples, Index start, double offset)
{
    d_offset = offset;
    Index first = start + d_frame.prefix_samples();
    for (int symbol = 0; symbol < preamble_symbols; ++symbol, first += d_frame.symbol_samples()) {
        samples.read(first, offset, d_samples);
        for (int antenna = 0; antenna < d_antennas; ++antenna) {
            d_ofdm.to_cells(d_samples[antenna], d_cells[symbol * d_antennas + antenna]);
        }
    }
}

Measurement Correlator::measure(int user)
{
    to_profile(user, preamble_symbols, d_tapered_weights[user]);
    const double floor = profile_floor();
    Echoes echoes = find_echoes(floor);
    const double power = power_of(echoes);
    if (!std::isfinite(power) || power <= least_user * floor) {
        return {};
    }
    const auto [ratio, noise] = snr(user);
    return { std::move(echoes), power / floor, ratio, ratio * noise / transform_gain() };
}

std::vector<Measurement> Correlator::measure_whitened()
{
    const int bands = std::max(1, d_cells.cols / std::max(48, 4 * d_antennas));
    d_white.reshape(d_cells.rows, d_cells.cols);
    for (int band = 0; band < bands; ++band) {
        const int first = band * d_cells.cols / bands;
        const int count = (band + 1) * d_cells.cols / bands - first;
        whiten_band(d_cells.columns(first, count), d_antennas, d_white.columns(first, count),
                    d_square);
    }
    std::swap(d_cells, d_white);
    std::vector<Measurement> users(d_frame.users);
    for (int user = 0; user < d_frame.users; ++user) {
        users[user] = measure(user);
    }
    std::swap(d_cells, d_white);
    return users;
}

// Under interference the comb's whole power says little, but the profile's peaks still stand out.
void Correlator::measure_levels(int user, Measurement& found)
{
    to_profile(user, preamble_symbols, d_tapered_weights[user]);
    const double floor = profile_floor();
    const double taps_a_sample = 1.0 * d_taps * d_frame.users / d_frame.fft_length;
    const auto& weights = d_tapered_weights[user];
    const auto count = static_cast<int>(weights.size());
    const double main_lobe = 2.0 * d_taps / count; // taps to each side
    double peaks = 0;
    for (int tap = 0; tap < d_taps; ++tap) {
        const auto covers = [&](const Echo& echo) {
            return std::abs(std::remainder(echo.delay * taps_a_sample - tap, d_taps)) < main_lobe;
        };
        if (std::any_of(found.echoes.begin(), found.echoes.end(), covers)) {
            peaks += height(tap) - floor;
        }
    }
    const double weight_energy = energy(view_of(weights.data(), 1, count));
    const double peak_gain = weight_energy * d_taps * d_frame.delay_bins / count;
    const double noise = floor / weight_energy;
    const double power = std::max(peaks / peak_gain, 1e-3 * noise);
    found.snr = power / std::max({ noise, 1e-12 * power, 1e-300 });
    found.power = power / d_cells.rows / transform_gain();
}

// A delay turns the phase from each of a comb's cells to the next.
double Correlator::antennas_apart() const
{
    Eigen::MatrixXcd turns(d_frame.users, d_antennas);
    for (int antenna = 0; antenna < d_antennas; ++antenna) {
        const Complex* const received = d_cells[d_antennas + antenna];
        for (int user = 0; user < d_frame.users; ++user) {
            std::complex<double> sum;
            Complex before;
            for (std::size_t i = 0; i < d_combs[user].cells.size(); ++i) {
                const Complex response = received[d_combs[user].cells[i]] * d_flat_weights[user][i];
                sum += response * std::conj(before);
                before = response;
            }
            turns(user, antenna) = sum;
        }
    }
    Eigen::Index strongest = 0;
    const double most = turns.colwise().squaredNorm().maxCoeff(&strongest);
    double radians = 0;
    for (int antenna = 0; antenna < d_antennas; ++antenna) {
        // The phase of an antenna that hears little is mostly noise.
        if (const auto shared = turns.col(strongest).dot(turns.col(antenna));
            std::abs(shared) > 0.02 * most) {
            radians = std::max(radians, std::abs(std::arg(shared)));
        }
    }
    return radians / (2 * pi) * d_frame.fft_length / d_frame.users;
}

double Correlator::transform_gain() const
{
    return 1.0 * d_frame.fft_length * d_frame.fft_length / d_frame.delay_bins;
}

Echoes Correlator::find_echoes(double floor) const
{
    const double highest = heights(d_profile).maxCoeff();
    const double least = std::max(least_echo * floor, side_lobes * highest);

    // Delays alias with the profile's length, so take those nearest the guard's middle.
    const double taps_a_sample = 1.0 * d_taps * d_frame.users / d_frame.fft_length;
    const int first = static_cast<int>(taps_a_sample * half_guard(d_frame)) - d_taps / 2;
    Echoes found;
    std::array<std::complex<double>, 2> steps{};
    for (int tap = first; tap < first + d_taps; ++tap) {
        if (height(tap) > least && height(tap) > height(tap - 1) &&
            height(tap) >= height(tap + 1)) {
            found.push_back(echo_at(tap, floor, steps));
            found.back().delay /= taps_a_sample;
        }
    }
    // In a whole preamble both steps agree. In part of one, as after lost samples, they do not.
    const auto [weaker, stronger] = std::minmax({ std::abs(steps[0]), std::abs(steps[1]) });
    const bool whole = weaker > stronger / 3 && (steps[0] * std::conj(steps[1])).real() > 0;
    return whole ? found : Echoes();
}

//! Returns the SNR and the noise power, which the responses' second difference from symbol to
//! symbol shows. Overwrites the responses.
std::pair<double, double> Correlator::snr(int user)
{
    const View difference = d_responses.slice(0, d_antennas);
    scale(difference, d_responses.slice(d_antennas, d_antennas), -2 * preamble_signs[1],
          Store::add);
    scale(difference, d_responses.slice(2 * d_antennas, d_antennas), preamble_signs[2], Store::add);
    Complex* const power = d_profile[0];
    simd().multiply_conjugate(power, difference, difference, Store::set);
    std::nth_element(power, power + d_taps / 2, power + d_taps,
                     [](Complex a, Complex b) { return a.real() < b.real(); });
    const auto& weights = d_tapered_weights[user];
    const double gain = 6 * energy(view_of(weights.data(), 1, static_cast<int>(weights.size())));
    const double median_of_unit_noise = d_antennas - 1.0 / 3;
    const double noise = power[d_taps / 2].real() / median_of_unit_noise / gain;

    const std::vector<int>& cells = d_combs[user].cells;
    simd().multiply_conjugate(d_row[0], d_cells, d_cells, Store::set);
    double received = 0;
    for (const int cell : cells) {
        received += d_row[0][cell].real();
    }
    const double signal = received / d_cells.rows - noise * static_cast<double>(cells.size());
    const double mean = signal / d_frame.delay_bins;
    const double floor = std::max({ noise, mean * 1e-12, 1e-300 });
    return { std::max(mean / floor, 1e-3), floor };
}

//! Gives every subcarrier the same power, so that a tone cannot dominate the profile.
void Correlator::whiten(View cells)
{
    const View gains = d_row.columns(0, cells.cols);
    simd().multiply_conjugate(gains.data, cells, cells, Store::set);
    for (Complex& gain : Span<Complex>(gains.data, gains.cols)) {
        gain = 1 / std::sqrt(gain.real() + std::numeric_limits<float>::min());
    }
    for (int row = 0; row < cells.rows; ++row) {
        simd().multiply(cells[row], gains, cells.row(row), Store::set);
    }
}

void Correlator::to_profile(int user, int symbols, const std::vector<Complex>& weights)
{
    const std::vector<int>& cells = d_combs[user].cells;
    const View responses = d_responses.slice(0, symbols * d_antennas);
    Complex* const padded = d_comb_cells[0];
    clear(d_comb_cells);
    for (int row = 0; row < responses.rows; ++row) {
        const Complex* const received = d_cells[row];
        for (std::size_t i = 0; i < cells.size(); ++i) {
            padded[i] = received[cells[i]] * weights[i];
        }
        d_to_delay(padded, responses[row]);
    }
    simd().multiply_conjugate(d_profile[0], responses, responses, Store::set);
}

double Correlator::height(int tap) const
{
    return d_profile[0][tap < 0 || tap >= d_taps ? wrap(tap, d_taps) : tap].real();
}

//! The share of the profile that lies above twice its mean.
double Correlator::concentration() const
{
    const auto profile = heights(d_profile);
    const float total = profile.sum();
    const float level = 2 * total / static_cast<float>(d_taps);
    return total > 0 ? (profile - level).max(0).sum() / total : 0;
}

//! The least moving average of the profile, over a width that paths in the guard leave free.
double Correlator::profile_floor() const
{
    const double guard = 1.0 * d_frame.guard_delay * d_frame.users / d_frame.delay_bins;
    const auto width = static_cast<int>(d_taps * std::clamp(0.8 - 2 * guard, 0.25, 0.6));
    double sum = heights(d_profile).head(width).cast<double>().sum();
    double least = sum;
    for (int tap = 0; tap < d_taps; ++tap) {
        const int last = tap + width - (tap + width < d_taps ? 0 : d_taps);
        sum += static_cast<double>(d_profile[0][last].real()) - d_profile[0][tap].real();
        least = std::min(least, sum);
    }
    return std::max(least, 0.0) / width;
}

//! Its delay is in taps. Adds to `steps` its correlation from each symbol to the next.
Echo Correlator::echo_at(int tap, double floor, std::array<std::complex<double>, 2>& steps) const
{
    const int column = wrap(tap, d_taps);
    std::complex<double> both;
    for (int row = 0; row < 2 * d_antennas; ++row) {
        const int step = row / d_antennas;
        const std::complex<double> gained = preamble_signs[step] * preamble_signs[step + 1] *
                                            d_responses[row + d_antennas][column] *
                                            std::conj(d_responses[row][column]);
        steps[step] += gained;
        both += gained;
    }
    const double vertex = peak_offset(height(tap - 1), height(tap), height(tap + 1));
    const double radians = 2 * pi * d_frame.symbol_samples();
    return { tap + vertex, d_offset + std::arg(both) / radians,
             std::sqrt(floor / height(tap)) / 2 / radians, height(tap) - floor };
}

} // namespace gr::otfs::phy::sync
