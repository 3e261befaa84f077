// SPDX-License-Identifier: GPL-3.0-or-later
#include "symbol_channel.h"

#include "../math/vectors.h"

#include <cmath>
#include <numeric>

namespace gr::otfs::phy {
namespace {

constexpr double model_error = 0.02; // of the noise: it costs under 0.1 dB
constexpr double least_error = 1e-8; // of the signal: single precision resolves no less

} // namespace

SymbolChannel::SymbolChannel(const Frame& frame, int antennas)
    : d_frame(frame),
      d_antennas(antennas),
      // So that term 0 of a strip about fills the first-level cache.
      d_strip_width(Tiling::widest * std::max(2, 32 / (frame.users * antennas))),
      d_ofdm(frame),
      d_ramp(frame),
      d_polynomials(Response::max_terms, frame.fft_length),
      d_times(Response::max_terms, frame.fft_length),
      d_weights(antennas),
      d_edges(frame)
{
    for (int user = 0; user < frame.users; ++user) {
        d_responses.emplace_back(frame, antennas, d_strip_width);
    }
    const int length = frame.fft_length;
    for (int q = 0; q < Response::max_terms; ++q) {
        for (int i = 0; i < length; ++i) {
            d_polynomials[q][i] =
                static_cast<float>(std::legendre(q, (2.0 * i + 1) / length - 1) / length);
        }
    }
}

void SymbolChannel::prepare(const ChannelState& state, double most_omitted)
{
    Response::TermPowers powers{};
    d_users.clear();
    d_overrun_power = 0;
    for (int user = 0; user < d_frame.users; ++user) {
        const auto own = d_responses[user].read(state.channels[user]);
        const double spilled = std::accumulate(own.begin() + 1, own.end(), 0.0);
        d_users.push_back({ user, own[0] + spilled, spilled });
        std::transform(own.begin(), own.end(), powers.begin(), powers.begin(), std::plus());
    }
    const double received = std::accumulate(powers.begin(), powers.end(), state.noise_variance);
    d_users.erase(std::remove_if(d_users.begin(), d_users.end(),
                                 [=](const User& user) {
                                     return !usable_power(received) ||
                                            !usable_power(user.power / received);
                                 }),
                  d_users.end());
    if (d_users.empty()) {
        return;
    }

    // The model's error arrives from the users' own directions, so the array does not thin it.
    const double tolerance =
        std::max(model_error * (state.noise_variance + state.error()) * users() / d_antennas,
                 least_error * powers[0]);
    const double allowed = std::min(tolerance, std::max(most_omitted, least_error * powers[0]));
    d_omitted = 0;
    for (d_terms = Response::max_terms;
         d_terms > 1 && d_omitted + powers[d_terms - 1] <= allowed;) {
        d_omitted += powers[--d_terms];
    }
    d_by_ramp = d_terms == 2 && d_ramp.error() * powers[1] < allowed / 2;
    d_gain = static_cast<float>(1 / std::sqrt(received));
    for (User& user : d_users) {
        d_responses[user.number].prepare(d_terms, d_gain,
                                         tolerance * d_gain * d_gain / users() / 2);
        const double spilled_share = d_terms > 1 ? user.spilled_power / user.power : 0;
        user.power = d_responses[user.number].power();
        user.spilled_power = spilled_share * user.power;
    }
    d_gains.reshape(d_terms * users() * d_antennas, d_frame.delay_bins, d_strip_width);
    d_cells.reshape(d_terms * d_antennas, d_frame.delay_bins);

    Response::Overrun all{};
    for (int user = 0; user < users() && std::isfinite(d_edges.covered_s()); ++user) {
        const auto own = response(user).overrun(d_edges.covered_s());
        all = { std::max(all.longest_s, own.longest_s), all.power + own.power };
    }
    if (all.power > tolerance) {
        d_overrun_power = all.power * d_gain * d_gain;
        d_edges.set_overrun(all.longest_s);
        d_edge_cells.reshape(users(), d_frame.cells());
        d_edge_echo.reshape(d_antennas, d_frame.delay_bins);
    }
}

double SymbolChannel::spilled_power() const
{
    double sum = 0;
    for (const User& user : d_users) {
        sum += user.spilled_power;
    }
    return sum / d_antennas + d_overrun_power;
}

Inputs SymbolChannel::without_interference(const Inputs& cells, ConstView sent, Matrix& out)
{
    if (d_terms == 1 && !coupled()) {
        return cells;
    }
    const int width = d_frame.delay_bins;
    out.reshape(d_antennas, d_frame.cells());
    d_sent.reshape(users(), width);
    for (int user = 0; user < users() && coupled(); ++user) {
        d_edges.find(sent.row(number(user)), d_edge_cells.row(user));
    }
    for (int symbol = 0; symbol < d_frame.doppler_bins; ++symbol) {
        load_symbol(symbol, coupled() ? 0 : 1);
        for (int user = 0; user < users(); ++user) {
            copy(sent.row(number(user)).columns(symbol * width, width), d_sent.row(user));
        }
        const View clean = out.columns(symbol * width, width);
        for (int antenna = 0; antenna < d_antennas; ++antenna) {
            std::copy_n(&cells[antenna][symbol * width], width, clean[antenna]);
        }
        if (d_terms > 1) {
            scale(clean, interference(d_sent), 1 / d_gain, Store::subtract);
        }
        if (coupled()) {
            scale(clean, echo_of_edge(symbol), 1 / d_gain, Store::subtract);
        }
    }
    return rows_of(out);
}

void SymbolChannel::load_symbol(int symbol, int first_term)
{
    for (int strip = 0; strip < strips(); ++strip) {
        load(symbol, strip, first_term);
    }
}

//! A term's weight in the response at a symbol's first sample.
float SymbolChannel::at_start(int index) const
{
    return d_polynomials[index][0].real() * static_cast<float>(d_frame.fft_length);
}

//! What the loaded symbol's edge adds to its cells: (antennas, delay_bins).
ConstView SymbolChannel::echo_of_edge(int symbol)
{
    spread(d_edge_cells.columns(symbol * d_frame.delay_bins, d_frame.delay_bins), 0);
    for (int q = 0; q < d_terms; ++q) {
        scale(d_edge_echo, cells(q), at_start(q), q == 0 ? Store::set : Store::add);
    }
    d_edges.cut(d_edge_echo);
    return d_edge_echo;
}

ConstView SymbolChannel::load(int symbol, int strip, int first_term)
{
    d_symbol = symbol;
    const View gains = d_gains[strip];
    for (int user = 0; user < users(); ++user) {
        const int top = user * d_antennas;
        response(user).write(symbol, strip, gains.slice(top, gains.rows - top),
                             users() * d_antennas, first_term);
    }
    return term(0, strip);
}

//! Fills the terms' cells from `first_term` on with each one's response to what was sent.
void SymbolChannel::spread(ConstView sent, int first_term)
{
    for (int strip = 0; strip < strips(); ++strip) {
        for (int q = first_term; q < d_terms; ++q) {
            simd().apply_columns(d_gains.beside(strip, cells(q)), term(q, strip),
                                 d_gains.beside(strip, sent));
        }
    }
}

//! Puts (antennas, delay_bins) through the adjoint of one term's gains.
void SymbolChannel::gather(int index, ConstView received, View sent, Store store) const
{
    for (int strip = 0; strip < strips(); ++strip) {
        simd().adjoint_columns(d_gains.beside(strip, sent), term(index, strip),
                               d_gains.beside(strip, received), store);
    }
}

//! Sums the terms after the first, each times its polynomial in time, into cells(1).
void SymbolChannel::sum_interference()
{
    if (d_by_ramp) {
        d_ramp.apply(cells(1));
        return;
    }
    for (int antenna = 0; antenna < d_antennas; ++antenna) {
        for (int q = 1; q < d_terms; ++q) {
            d_ofdm.to_time(cells(q)[antenna], d_times[q]);
        }
        simd().multiply(d_times[0], d_polynomials.slice(1, d_terms - 1),
                        d_times.slice(1, d_terms - 1), Store::set);
        d_ofdm.to_cells(d_times[0], cells(1)[antenna]);
    }
}

void SymbolChannel::apply_normal(ConstView direction, ConstView received, View sent)
{
    if (!coupled()) {
        apply_symbol(direction, received, sent);
        return;
    }
    const int width = d_frame.delay_bins;
    d_edges.find(direction, d_edge_cells);
    for (int symbol = 0; symbol < d_frame.doppler_bins; ++symbol) {
        const int first = symbol * width;
        load_symbol(symbol, 0);
        echo_of_edge(symbol);
        apply_symbol(direction.columns(first, width),
                     received.rows > 0 ? received.columns(first, width) : received,
                     sent.columns(first, width));
        d_edges.cut(cells(0));
        for (int q = 0; q < d_terms; ++q) {
            scale(d_edge_echo, cells(0), at_start(q));
            gather(q, d_edge_echo, d_edge_cells.columns(first, width),
                   q == 0 ? Store::set : Store::add);
        }
    }
    d_edges.add_adjoint(d_edge_cells, sent);
}

//! Leaves the weighted residual in cells(0).
void SymbolChannel::apply_symbol(ConstView direction, ConstView received, View sent)
{
    spread(direction, 0);
    if (coupled()) {
        scale(cells(0), d_edge_echo, 1, Store::add);
    }
    if (d_terms > 1) {
        sum_interference();
        scale(cells(0), cells(1), 1, Store::add);
    }
    if (received.rows > 0) {
        scale(cells(0), received, 1, Store::subtract);
    }
    if (!d_weights.empty()) {
        copy(d_weights.weigh(d_symbol, cells(0), d_weighted), cells(0));
    }
    if (d_by_ramp) { // which is its own adjoint
        copy(cells(0), cells(1));
        d_ramp.apply(cells(1));
    }
    for (int antenna = 0; antenna < d_antennas && d_terms > 1 && !d_by_ramp; ++antenna) {
        d_ofdm.to_time(cells(0)[antenna], d_times[0]);
        for (int q = 1; q < d_terms; ++q) {
            simd().multiply(d_times[1], d_polynomials.row(q), d_times.row(0), Store::set);
            d_ofdm.to_cells(d_times[1], cells(q)[antenna]);
        }
    }
    for (int q = 0; q < d_terms; ++q) {
        gather(q, cells(q), sent, q == 0 ? Store::set : Store::add);
    }
}

ConstView SymbolChannel::interference(ConstView sent)
{
    if (d_terms == 1) {
        return {};
    }
    spread(sent, 1);
    sum_interference();
    return cells(1);
}

} // namespace gr::otfs::phy
