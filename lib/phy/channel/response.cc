// SPDX-License-Identifier: GPL-3.0-or-later
#include "response.h"

#include "../math/legendre.h"
#include "../math/vectors.h"

#include <Eigen/Core>

#include <numeric>
#include <unordered_map>
#include <utility>

namespace gr::otfs::phy {
namespace {

//! Appends values to a list, each only once, and gives their places.
class Numbering
{
public:
    explicit Numbering(std::vector<double>& values) : d_values(values) {}

    int operator()(double value)
    {
        const auto [entry, added] = d_numbers.try_emplace(value, d_values.size());
        if (added) {
            d_values.push_back(value);
        }
        return entry->second;
    }

private:
    std::vector<double>& d_values;
    std::unordered_map<double, int> d_numbers;
};

//! The middle of a symbol without its prefix, with the frame running from -1 to 1.
double centre_of(int symbol, const Frame& frame)
{
    const double sample = frame.symbol_start(symbol) + (frame.fft_length - 1) / 2.0;
    return 2 * sample / (frame.doppler_bins * frame.symbol_period()) - 1;
}

//! Few orthonormal columns that hold all but `tolerance` of a Gram matrix's trace.
Eigen::MatrixXd leading_directions(Eigen::MatrixXd gram, double tolerance)
{
    Eigen::MatrixXd directions(gram.rows(), gram.cols());
    Eigen::Index count = 0;
    Eigen::VectorXd image(gram.rows());
    do {
        // One step of the power method from the strongest column is near enough.
        Eigen::Index strongest = 0;
        gram.diagonal().maxCoeff(&strongest);
        auto direction = directions.col(count++);
        direction.noalias() = gram.lazyProduct(gram.col(strongest));
        direction.normalize();
        image.noalias() = gram.lazyProduct(direction);
        image -= direction * (direction.dot(image) / 2);
        gram -= direction.lazyProduct(image.transpose()) + image.lazyProduct(direction.transpose());
    } while (count < gram.rows() && gram.trace() > tolerance);
    return directions.leftCols(count);
}

} // namespace

Response::Response(const Frame& frame, int antennas, int strip_width)
    : d_frame(frame), d_antennas(antennas), d_strip_width(strip_width)
{
    for (int symbol = 0; symbol < frame.doppler_bins; ++symbol) {
        const auto table = restrict_polynomials(max_polynomials, centre_of(symbol, frame),
                                                1.0 * frame.fft_length /
                                                    (frame.doppler_bins * frame.symbol_period()));
        for (int i = 0; i < max_terms * max_polynomials; ++i) {
            d_restrictions.push_back(
                static_cast<float>(table[i] * std::sqrt(2 * (i % max_polynomials) + 1)));
        }
    }
}

Response::TermPowers Response::read(const UserChannel& channel)
{
    read_grid(channel.taps);
    add_paths(channel.paths);
    d_remainder = view_of(channel.remainder.data(), channel.remainder.empty() ? 0 : d_antennas,
                          d_frame.cells());
    TermPowers powers{ energy(d_remainder) / d_frame.cells() / d_antennas };
    std::array<std::complex<double>, max_terms> weights;
    for (int tone = 0; tone < tones(); ++tone) {
        expand_tone(pi * d_dopplers_hz[tone] / d_frame.subcarrier_spacing, weights);
        for (int q = 0; q < max_terms; ++q) {
            powers[q] += d_tone_powers[tone] * std::norm(weights[q]) / (2 * q + 1);
        }
    }
    return powers;
}

Scattering::Powers Response::spectrum() const
{
    const double total = std::accumulate(d_tone_powers.begin(), d_tone_powers.end(), 1e-300);
    Scattering::Powers shares;
    for (int tone = 0; tone < tones(); ++tone) {
        const double bins = d_dopplers_hz[tone] / d_frame.doppler_bin_hz();
        shares[std::round(4 * bins) / 4] += d_tone_powers[tone] / total;
    }
    return shares;
}

Response::Overrun Response::overrun(double prefix_s) const
{
    std::vector<double> powers(taps());
    const int grid_taps = d_grid.cols / d_antennas;
    for (int tone = 0; tone < d_grid.rows; ++tone) {
        for (int i = 0; i < d_grid.cols; ++i) {
            powers[i % grid_taps] += std::norm(d_grid[tone][i]);
        }
    }
    for (int ray = 0; ray < d_gains.rows; ++ray) {
        powers[d_rays[ray].tap] += energy(d_gains.row(ray));
    }
    Overrun overrun{};
    for (int tap = 0; tap < taps(); ++tap) {
        const double late_s =
            std::clamp(d_delays_s[tap] - prefix_s, 0.0, 1 / d_frame.subcarrier_spacing);
        overrun.longest_s = std::max(overrun.longest_s, late_s);
        // The predecessor's samples arrive, and as many of the symbol's own do not.
        overrun.power += 2 * late_s * d_frame.subcarrier_spacing * powers[tap] / d_antennas;
    }
    return overrun;
}

void Response::add_paths(const Channel& channel)
{
    Numbering tap_of(d_delays_s);
    Numbering tone_of(d_dopplers_hz);
    const double middle_s = 0.5 / d_frame.doppler_bin_hz();
    d_rays.clear();
    d_tone_powers.resize(d_tone_powers.size() + channel.size());
    d_gains.reshape(static_cast<int>(channel.size()), d_antennas);
    for (const Path& path : channel) {
        simd().scale(d_gains[static_cast<int>(d_rays.size())], path.gains.data(), d_antennas,
                     Complex(turn(path.doppler_hz * (middle_s - path.delay_s))), Store::set);
        d_rays.push_back({ tap_of(path.delay_s), tone_of(path.doppler_hz) });
        d_tone_powers[d_rays.back().tone] += phy::power(path);
    }
}

void Response::read_grid(const TapGrid& grid)
{
    d_delays_s = grid.delays_s;
    d_dopplers_hz = grid.dopplers_hz;
    d_tone_powers.resize(tones());
    const ConstView gains = view_of(grid.gains.data(), tones(), d_antennas * taps());
    copy(gains, d_grid.reshape(gains.rows, gains.cols));
    for (int tone = 0; tone < tones(); ++tone) {
        d_tone_powers[tone] = energy(gains.row(tone)) / d_antennas;
    }
}

//! Sums the tones of every antenna's taps, once for each row of (any, tones) weights.
void Response::mix(ConstView weights, View out)
{
    if (d_grid.cols < out.cols) {
        clear(out);
    }
    const int grid_taps = d_grid.cols / d_antennas;
    for (int antenna = 0; antenna < d_antennas && grid_taps > 0; ++antenna) {
        simd().product(out.columns(antenna * taps(), grid_taps), weights.columns(0, d_grid.rows),
                       d_grid.columns(antenna * grid_taps, grid_taps), Store::set);
    }
    for (int row = 0; row < out.rows; ++row) {
        const Complex* gains = d_gains.data;
        for (const auto [tap, tone] : d_rays) {
            const Complex weight = weights[row][tone];
            for (int antenna = 0; antenna < d_antennas; ++antenna) {
                out[row][antenna * taps() + tap] += weight * gains[antenna];
            }
            gains += d_gains.stride;
        }
    }
}

void Response::prepare(int terms, double gain, double tolerance)
{
    d_terms = terms;
    d_gain = static_cast<float>(gain);
    if (d_delay_phases.rows != taps()) {
        d_phased_delays_s.assign(taps(), std::nan(""));
    }
    d_delay_phases.reshape(taps(), d_frame.delay_bins);
    for (int tap = 0; tap < taps(); ++tap) {
        if (std::exchange(d_phased_delays_s[tap], d_delays_s[tap]) != d_delays_s[tap]) {
            fill_delay_phases(d_delay_phases[tap], d_frame.delay_bins,
                              d_delays_s[tap] / d_frame.delay_bin_s());
        }
    }
    d_functions = fit_functions(gain, tolerance);
    if (d_functions == 0) {
        sample_symbols(gain);
        return;
    }
    d_by_antenna.reshape(d_antennas * d_functions, taps());
    for (int antenna = 0; antenna < d_antennas; ++antenna) {
        copy(d_tap_values.columns(antenna * taps(), taps()),
             d_by_antenna.slice(antenna * d_functions, d_functions));
    }
    d_spectra.reshape(d_by_antenna.rows, d_frame.delay_bins, d_strip_width);
    for (int strip = 0; strip < d_spectra.count(); ++strip) {
        simd().product(d_spectra[strip], d_by_antenna, d_spectra.beside(strip, d_delay_phases),
                       Store::set);
    }
}

double Response::power() const
{
    if (d_remainder.rows > 0) { // it may cancel the paths, so the sum is measured
        Matrix plane(d_frame.doppler_bins, d_frame.delay_bins);
        double total = 0;
        for (int antenna = 0; antenna < d_antennas; ++antenna) {
            write_plane(antenna, plane);
            total += energy(plane);
        }
        return total / d_frame.cells();
    }
    if (d_functions == 0) {
        return energy(d_tap_values.slice(0, d_frame.doppler_bins, d_terms)) / d_frame.doppler_bins;
    }
    double sum = 0;
    for (int strip = 0; strip < d_spectra.count(); ++strip) {
        sum += energy(d_spectra[strip]);
    }
    return sum / d_frame.delay_bins;
}

/*!
 * Expands the taps in Legendre polynomials over the frame, and keeps the few combinations of
 * those that matter. Returns how many, or 0 if summing the taps for each symbol is cheaper.
 */
int Response::fit_functions(double gain, double tolerance)
{
    constexpr int few_taps = 6; // no functions that follow any motion are cheaper than these
    double fastest = 0;
    for (const double doppler_hz : d_dopplers_hz) {
        fastest = std::max(fastest, pi * std::abs(doppler_hz) / d_frame.doppler_bin_hz());
    }
    // With this many, what is left of any tone is beyond single precision.
    const double enough = fastest + 4 * std::cbrt(fastest) + 3;
    if (taps() <= few_taps || enough > max_polynomials) {
        return 0;
    }
    auto count = static_cast<int>(enough);
    std::array<std::complex<double>, max_polynomials> series;
    d_weights.reshape(count, tones());
    for (int tone = 0; tone < tones(); ++tone) {
        expand_tone(pi * d_dopplers_hz[tone] / d_frame.doppler_bin_hz(),
                    { series.data(), static_cast<std::size_t>(count) });
        for (int k = 0; k < count; ++k) {
            d_weights[k][tone] = Complex(gain / std::sqrt(2 * k + 1) * series[k]);
        }
    }
    mix(d_weights, d_series.reshape(count, d_antennas * taps()));
    // The highest polynomials are far weaker than the rest, and go first.
    double allowed = tolerance * d_antennas;
    while (count > 1 && energy(d_series.row(count - 1)) < allowed / 8) {
        allowed -= energy(d_series.row(--count));
    }
    d_series.reshape(count, d_series.cols);
    Eigen::MatrixXcf products(count, count);
    simd().correlate(view_of(products.data(), count, count), d_series, d_series);
    const Eigen::MatrixXd gram = products.real().cast<double>();
    // Rounding in the Gram matrix hides what is weaker than this, so nothing may be left out then.
    const bool exact = allowed < 1e-6 * gram.trace();
    const Eigen::MatrixXf directions = exact ? Eigen::MatrixXf::Identity(count, count).eval()
                                             : leading_directions(gram, allowed).cast<float>();
    const auto functions = static_cast<int>(directions.cols());

    // A real weight costs half of a complex one, but its spectrum must come from the cache.
    const int rows = d_frame.doppler_bins * d_terms;
    if (functions * (taps() + 0.75 * rows) > taps() * rows) {
        return 0;
    }
    simd().real_product(d_tap_values.reshape(functions, d_series.cols),
                        view_of(directions.data(), functions, count), d_series);
    d_function_terms.clear();
    for (int row = 0; row < rows; ++row) {
        const int place = (row / d_terms * max_terms + row % d_terms) * max_polynomials;
        for (const auto direction : directions.colwise()) {
            d_function_terms.push_back(
                direction.dot(Eigen::VectorXf::Map(&d_restrictions[place], count)));
        }
    }
    return functions;
}

void Response::sample_symbols(double gain)
{
    const int symbols = d_frame.doppler_bins;
    std::array<std::complex<double>, max_terms> series;
    d_weights.reshape(symbols * d_terms, tones());
    for (int tone = 0; tone < tones(); ++tone) {
        const double bins = d_dopplers_hz[tone] / d_frame.doppler_bin_hz();
        expand_tone(pi * d_dopplers_hz[tone] / d_frame.subcarrier_spacing, series);
        auto rotation = gain * turn(bins * centre_of(0, d_frame) / 2);
        const auto step = turn(bins / symbols);
        for (int symbol = 0; symbol < symbols; ++symbol, rotation *= step) {
            for (int q = 0; q < d_terms; ++q) {
                d_weights[symbol * d_terms + q][tone] = Complex(rotation * series[q]);
            }
        }
    }
    mix(d_weights, d_tap_values.reshape(d_weights.rows, d_antennas * taps()));
}

void Response::write(int symbol, int strip, View out, int term_rows, int first_term) const
{
    const int first = strip * d_strip_width;
    if (d_functions == 0) {
        for (int q = first_term; q < d_terms; ++q) {
            simd().product(out.slice(q * term_rows, d_antennas),
                           view_of(d_tap_values[symbol * d_terms + q], d_antennas, taps()),
                           d_delay_phases.columns(first, out.cols), Store::set);
        }
    } else {
        const auto weights =
            view_of(d_function_terms.data(), d_frame.doppler_bins * d_terms, d_functions)
                .slice(symbol * d_terms + first_term, d_terms - first_term);
        const ConstView spectra = d_spectra[strip];
        for (int antenna = 0; antenna < d_antennas; ++antenna) {
            simd().real_product(
                out.slice(first_term * term_rows + antenna, weights.rows, term_rows), weights,
                spectra.slice(antenna * d_functions, d_functions));
        }
    }
    if (d_remainder.rows > 0 && first_term == 0) {
        scale(out.slice(0, d_antennas),
              d_remainder.columns(symbol * d_frame.delay_bins + first, out.cols), d_gain,
              Store::add);
    }
}

ConstView Response::tap_gains(int antenna, Matrix& scratch) const
{
    const int symbols = d_frame.doppler_bins;
    const ConstView values = d_tap_values.columns(antenna * taps(), taps());
    if (d_functions == 0) {
        return values.slice(0, symbols, d_terms);
    }
    const auto weights = view_of(d_function_terms.data(), symbols * d_terms, d_functions);
    simd().real_product(scratch.reshape(symbols, taps()), weights.slice(0, symbols, d_terms),
                        values);
    return scratch;
}

void Response::write_plane(int antenna, View out) const
{
    if (d_functions == 0) {
        simd().product(out,
                       d_tap_values.slice(0, out.rows, d_terms).columns(antenna * taps(), taps()),
                       d_delay_phases, Store::set);
    } else {
        const auto weights = view_of(d_function_terms.data(), out.rows * d_terms, d_functions)
                                 .slice(0, out.rows, d_terms);
        for (int strip = 0; strip < d_spectra.count(); ++strip) {
            simd().real_product(d_spectra.beside(strip, out), weights,
                                d_spectra[strip].slice(antenna * d_functions, d_functions));
        }
    }
    if (d_remainder.rows > 0) {
        scale(out, view_of(d_remainder[antenna], out.rows, out.cols), d_gain, Store::add);
    }
}

} // namespace gr::otfs::phy
