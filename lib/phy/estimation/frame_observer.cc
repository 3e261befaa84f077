// SPDX-License-Identifier: GPL-3.0-or-later
#include "frame_observer.h"

#include "../math/inverse.h"
#include "../math/vectors.h"

#include <numeric>

namespace gr::otfs::phy::estimation {
namespace {

// The pilots see a few instants only. Between them the earlier estimate counts for this much.
constexpr double least_data_share = 0.1;

Eigen::MatrixXcd matrix_of(ConstView view)
{
    return transposed(view).transpose().cast<std::complex<double>>();
}

} // namespace

double unknown_power(const Beliefs& beliefs, const SymbolChannel& channel)
{
    double unknown = 0;
    for (int user = 0; user < channel.users(); ++user) {
        unknown += mean(beliefs.variances(channel.number(user))) * channel.power(user);
    }
    return unknown / channel.antennas();
}

FrameObserver::FrameObserver(const Frame& frame, int antennas)
    : d_frame(frame),
      d_antennas(antennas),
      d_response(frame),
      d_pilots(WaveformModel::of(frame)->pilot_dictionary()),
      d_disturbance(*d_pilots),
      d_doppler_map(matrix_of(d_pilots->symbol_atoms()).transpose() *
                    matrix_of(d_response.basis()).adjoint()),
      d_users(frame.users),
      d_pilot_residual(antennas * d_pilots->rows(), d_pilots->columns()),
      d_residual(1, frame.cells())
{
    const int first = std::max(d_pilots->tap_range().first, d_response.first_column());
    const int end = std::min(d_pilots->tap_range().second + 1,
                             d_response.first_column() + d_response.columns());
    d_first_column = first - d_response.first_column();
    std::vector<double> delays(end - first);
    std::iota(delays.begin(), delays.end(), first);
    for (int user = 0; user < frame.users; ++user) {
        Matrix& map = d_delay_maps.emplace_back(end - first, d_pilots->columns());
        d_pilots->tap_atoms(user, delays, 0, map);
        scale(map, map, static_cast<float>(1 / std::sqrt(frame.delay_bins)));
    }
}

//! Observes the responses so far, what they leave of the cells times each user's cells, and the
//! pilots' part of what they leave. Returns its power.
double
FrameObserver::correlate(const Inputs& cells, const Beliefs& beliefs, const SymbolChannel& channel)
{
    const auto plane = [&](Complex* values) {
        return view_of(values, d_frame.doppler_bins, d_frame.delay_bins);
    };
    const int rows = d_response.rows();
    d_responses.reshape(channel.users(), d_frame.cells());
    d_correlations.reshape(channel.users() * d_antennas * rows, d_response.columns());
    double left = 0;
    for (int antenna = 0; antenna < d_antennas; ++antenna) {
        scale(d_residual, view_of(cells[antenna].data(), 1, d_frame.cells()), channel.gain());
        for (int user = 0; user < channel.users(); ++user) {
            Matrix& window = d_users[user].window.reshape(d_antennas * rows, d_response.columns());
            channel.response(user).write_plane(antenna, plane(d_responses[user]));
            d_response.observe(plane(d_responses[user]), window.slice(antenna * rows, rows));
            simd().multiply(d_residual.data, d_responses.row(user),
                            beliefs.cells().row(channel.number(user)), Store::subtract);
        }
        left += energy(d_residual);
        d_pilots->observe(plane(d_residual.data),
                          d_pilot_residual.slice(antenna * d_pilots->rows(), d_pilots->rows()));
        for (int user = 0; user < channel.users(); ++user) {
            simd().multiply_conjugate(d_responses[0], beliefs.cells().row(channel.number(user)),
                                      d_residual, Store::set);
            d_response.observe(plane(d_responses[0]),
                               d_correlations.slice((user * d_antennas + antenna) * rows, rows));
        }
    }
    return left / d_antennas / d_frame.cells();
}

//! The inverse covariance of the rows of the pilots' window.
Eigen::MatrixXcd
FrameObserver::pilot_weights(const Beliefs& beliefs, const SymbolChannel& channel, double noise)
{
    Explained leaking;
    for (int user = 0; user < channel.users(); ++user) {
        const double unknown =
            mean(beliefs.variances(channel.number(user))) * channel.power(user) / d_antennas;
        for (const auto& [doppler, share] : channel.response(user).spectrum()) {
            leaking.spectrum.push_back({ doppler, unknown * share });
        }
    }
    d_disturbance.set_noise(noise + unknown_power(beliefs, channel) * d_disturbance.usual_leak());
    d_disturbance.expect(leaking);
    return matrix_of(d_disturbance.weights()).transpose();
}

//! What cells that were sent observe of the rows of a response's window, if they are white.
Eigen::MatrixXcd FrameObserver::gram_of(ConstView sent)
{
    const ConstView basis = d_response.basis();
    d_filter.reshape(basis.rows, basis.cols);
    const ConstView symbols = view_of(sent.data, d_frame.doppler_bins, d_frame.delay_bins);
    for (int symbol = 0; symbol < symbols.rows; ++symbol) {
        const auto amplitude =
            static_cast<float>(std::sqrt(energy(symbols.row(symbol)) / symbols.cols));
        for (int row = 0; row < basis.rows; ++row) {
            d_filter[row][symbol] = amplitude * basis[row][symbol];
        }
    }
    return covariance(d_filter, d_taps) * d_filter.cols;
}

// One Newton step on the weighted squares, from the responses so far. Every place has the weight
// of the data's places, and the pilots' window has its excess over that.
double FrameObserver::observe(const Inputs& cells,
                              const Beliefs& beliefs,
                              const SymbolChannel& channel,
                              double noise)
{
    const double left = std::max(correlate(cells, beliefs, channel), 1e-20);
    Eigen::MatrixXcd excess = pilot_weights(beliefs, channel, std::min(noise, left));
    excess.diagonal().array() -= 1 / left;
    const Eigen::MatrixXcd to_response = d_doppler_map.adjoint().lazyProduct(excess);
    const Eigen::MatrixXcd of_pilots = to_response.lazyProduct(d_doppler_map);
    const int rows = d_response.rows();
    for (int user = 0; user < channel.users(); ++user) {
        const int number = channel.number(user);
        const Matrix& delay_map = d_delay_maps[number];
        Observation& out = d_users[user];
        const ConstView sent = beliefs.cells().row(number);
        out.precision = gram_of(sent) / left + of_pilots * (energy(delay_map) / delay_map.rows);
        const double all = out.precision.trace().real() / rows;
        const double of_data =
            std::max(0.0, energy(sent) - energy(beliefs.pilots().row(number))) / sent.cols / left;
        out.data_share = std::min(1.0, of_data / all);
        out.precision.diagonal().array() += std::max(0.0, least_data_share * all - of_data);
        const Eigen::MatrixXcd inverse = positive_inverse(out.precision);
        out.noise = inverse.trace().real() / rows;

        assign(d_filter.reshape(rows, rows), inverse / left);
        for (int antenna = 0; antenna < d_antennas; ++antenna) {
            simd().product(out.window.slice(antenna * rows, rows), d_filter,
                           d_correlations.slice((user * d_antennas + antenna) * rows, rows),
                           Store::add);
        }
        assign(d_filter.reshape(rows, d_pilots->rows()), inverse.lazyProduct(to_response));
        simd().correlate(d_taps.reshape(d_pilot_residual.rows, delay_map.rows), d_pilot_residual,
                         delay_map);
        for (int antenna = 0; antenna < d_antennas; ++antenna) {
            simd().product(
                out.window.slice(antenna * rows, rows).columns(d_first_column, d_taps.cols),
                d_filter, d_taps.slice(antenna * d_filter.cols, d_filter.cols), Store::add);
        }
    }
    return left;
}

} // namespace gr::otfs::phy::estimation
