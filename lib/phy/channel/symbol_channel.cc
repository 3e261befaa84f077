// SPDX-License-Identifier: GPL-3.0-or-later
#include "symbol_channel.h"

#include "../math/vectors.h"

#include <array>
#include <cmath>

namespace gr::otfs::phy {
namespace {

constexpr int max_terms = 8;

//! exp(j x z) = sum over q of weight[q] * P_q(z) for z in [-1, 1], and the power of each term.
struct Expansion {
    std::array<std::complex<double>, max_terms> weight;
    std::array<double, max_terms> power{};

    Expansion(const Path& path, const Frame& frame)
    {
        const double x = pi * path.doppler_hz / frame.subcarrier_spacing;
        std::complex<double> leading = 1; // (j x)^q / (2q - 1)!!
        for (int q = 0; q < max_terms; ++q) {
            // The spherical Bessel function's series: x is small, so a few terms do.
            double series = 1;
            double term = 1;
            for (int k = 1; std::abs(term) > 1e-12; ++k) {
                term *= -x * x / (2 * k * (2 * q + 2 * k + 1));
                series += term;
            }
            weight[q] = leading * series;
            power[q] = std::norm(weight[q]) / (2 * q + 1);
            leading *= std::complex<double>(0, x / (2 * q + 1));
        }
    }
};

} // namespace

SymbolChannel::SymbolChannel(const Frame& frame, int antennas)
    : d_frame(frame),
      d_antennas(antennas),
      d_ofdm(frame),
      d_polynomials(max_terms, frame.fft_length),
      d_times(max_terms, frame.fft_length),
      d_spilled(1, frame.delay_bins)
{
    const int length = frame.fft_length;
    for (int q = 0; q < max_terms; ++q) {
        for (int i = 0; i < length; ++i) {
            d_polynomials[q][i] =
                static_cast<float>(std::legendre(q, (2.0 * i + 1) / length - 1) / length);
        }
    }
}

int SymbolChannel::terms_needed(const std::vector<const Channel*>& channels, double tolerance) const
{
    std::array<double, max_terms> powers{};
    for (const auto* channel : channels) {
        for (const auto& path : *channel) {
            const Expansion expansion(path, d_frame);
            const double path_power = power(path);
            for (int q = 0; q < max_terms; ++q) {
                powers[q] += path_power * expansion.power[q];
            }
        }
    }
    int terms = max_terms;
    for (double omitted = 0; terms > 1; --terms) {
        omitted += powers[terms - 1];
        if (omitted > std::max(tolerance, 1e-8 * powers[0])) {
            break;
        }
    }
    return terms;
}

void SymbolChannel::prepare(const std::vector<const Channel*>& channels,
                            double gain,
                            double noise_variance)
{
    // The model's error arrives from the users' own directions, so the array does not thin it.
    const auto users = static_cast<int>(channels.size());
    d_terms = terms_needed(channels, 0.02 * noise_variance * users / d_antennas);
    d_users.clear();
    std::vector<Tap> taps;
    for (const auto* channel : channels) {
        const auto own = group_by_delay(*channel);
        d_users.push_back({ static_cast<int>(taps.size()), static_cast<int>(own.size()), 0 });
        taps.insert(taps.end(), own.begin(), own.end());
    }
    const auto count = static_cast<int>(taps.size());
    const int rows = d_terms * d_antennas;
    d_delay_phases.reshape(count, d_frame.delay_bins);
    d_strip = 32 * std::max(1, 64 / std::max(count, 1)); // so that the echoes stay in the cache
    d_cells.reshape(rows, d_frame.delay_bins);
    d_tap_weights.reshape(count * d_frame.doppler_bins, rows);
    d_weights.reshape(rows, count);
    d_adjoint.reshape(count, rows);
    for (auto& user : d_users) {
        for (int tap = user.first_tap; tap < user.first_tap + user.taps; ++tap) {
            user.spilled_power += prepare_tap(tap, taps[tap], gain);
        }
    }
}

//! Returns the power that the tap spills.
double SymbolChannel::prepare_tap(int index, const Tap& tap, double gain)
{
    const int symbols = d_frame.doppler_bins;
    const auto count = static_cast<int>(tap.paths.size());
    const double first_centre =
        (d_frame.prefix_samples() + (d_frame.fft_length - 1) / 2.0) / d_frame.sample_rate();
    fill_delay_phases(d_delay_phases[index], d_frame.delay_bins,
                      tap.delay_s / d_frame.delay_bin_s());
    d_gains.reshape(count, d_terms * d_antennas);
    d_rotations.reshape(symbols, count);
    double spilled = 0;
    for (int p = 0; p < count; ++p) {
        const Path& path = *tap.paths[p];
        const Expansion expansion(path, d_frame);
        for (int q = 0; q < d_terms; ++q) {
            scale(d_gains.row(p).columns(q * d_antennas, d_antennas),
                  view_of(path.gains.data(), 1, d_antennas), Complex(gain * expansion.weight[q]));
        }
        auto rotation = turn(path.doppler_hz * (first_centre - tap.delay_s));
        const auto step = turn(path.doppler_hz / d_frame.doppler_bin_hz() / symbols);
        for (int symbol = 0; symbol < symbols; ++symbol, rotation *= step) {
            d_rotations[symbol][p] = Complex(rotation);
        }
        spilled += gain * gain * power(path) * d_antennas * (1 - expansion.power[0]);
    }
    simd().product(d_tap_weights.slice(index * symbols, symbols), d_rotations, d_gains, Store::set);
    return d_terms > 1 ? spilled : 0;
}

void SymbolChannel::load_symbol(int symbol)
{
    for (int tap = 0; tap < d_adjoint.rows; ++tap) {
        const Complex* weights = d_tap_weights[tap * d_frame.doppler_bins + symbol];
        for (int row = 0; row < d_weights.rows; ++row) {
            d_weights[row][tap] = weights[row];
            d_adjoint[tap][row] = std::conj(weights[row]);
        }
    }
}

void SymbolChannel::responses(int first, View out) const
{
    int row = 0;
    for (const auto& user : d_users) {
        simd().product(out.slice(row, d_antennas),
                       d_weights.slice(0, d_antennas).columns(user.first_tap, user.taps),
                       d_delay_phases.slice(user.first_tap, user.taps).columns(first, out.cols),
                       Store::set);
        row += d_antennas;
    }
}

//! Fills the terms from `first_term` on with each one's response to what was sent.
void SymbolChannel::spread(ConstView sent, int first_term)
{
    const int top = first_term * d_antennas;
    const int rows = d_cells.rows - top;
    for (int first = 0; first < sent.cols; first += d_strip) {
        const int width = std::min(d_strip, sent.cols - first);
        d_echoes.reshape(d_delay_phases.rows, width);
        for (int user = 0; user < sent.rows; ++user) {
            for (int own = 0; own < d_users[user].taps; ++own) {
                const int tap = d_users[user].first_tap + own;
                simd().multiply(d_echoes[tap], d_delay_phases.row(tap).columns(first, width),
                                sent.row(user).columns(first, width), Store::set);
            }
        }
        simd().product(d_cells.slice(top, rows).columns(first, width), d_weights.slice(top, rows),
                       d_echoes, Store::set);
    }
}

//! The adjoint of spread(), over the first `terms`.
void SymbolChannel::gather(int terms, View sent, Store store)
{
    for (int first = 0; first < sent.cols; first += d_strip) {
        const int width = std::min(d_strip, sent.cols - first);
        simd().product(d_echoes.reshape(d_delay_phases.rows, width),
                       d_adjoint.columns(0, terms * d_antennas), d_cells.columns(first, width),
                       Store::set);
        for (int user = 0; user < sent.rows; ++user) {
            const auto [tap, taps, spilled] = d_users[user];
            simd().multiply_conjugate(sent[user] + first,
                                      d_delay_phases.slice(tap, taps).columns(first, width),
                                      d_echoes.slice(tap, taps), store);
        }
    }
}

//! Sums the terms after the first, each times its polynomial in time.
void SymbolChannel::interference(int antenna, Complex* cells)
{
    for (int q = 1; q < d_terms; ++q) {
        d_ofdm.to_time(term(q)[antenna], d_times[q]);
    }
    simd().multiply(d_times[0], d_polynomials.slice(1, d_terms - 1), d_times.slice(1, d_terms - 1),
                    Store::set);
    d_ofdm.to_cells(d_times[0], cells);
}

ConstView SymbolChannel::apply(ConstView sent)
{
    spread(sent, 0);
    for (int antenna = 0; antenna < d_antennas && d_terms > 1; ++antenna) {
        interference(antenna, d_spilled[0]);
        scale(term(0).row(antenna), d_spilled, 1, Store::add);
    }
    return term(0);
}

void SymbolChannel::apply_normal(ConstView direction, ConstView received, View sent)
{
    apply(direction);
    if (received.rows > 0) {
        scale(term(0), received, 1, Store::subtract);
    }
    for (int antenna = 0; antenna < d_antennas && d_terms > 1; ++antenna) {
        d_ofdm.to_time(term(0)[antenna], d_times[0]);
        for (int q = 1; q < d_terms; ++q) {
            simd().multiply(d_times[1], d_polynomials.row(q), d_times.row(0), Store::set);
            d_ofdm.to_cells(d_times[1], term(q)[antenna]);
        }
    }
    gather(d_terms, sent, Store::set);
}

void SymbolChannel::subtract_interference(ConstView sent, View matched)
{
    if (d_terms > 1) {
        spread(sent, 1);
        for (int antenna = 0; antenna < d_antennas; ++antenna) {
            interference(antenna, term(0)[antenna]);
        }
        gather(1, matched, Store::subtract);
    }
}

} // namespace gr::otfs::phy
