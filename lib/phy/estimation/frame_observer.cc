// SPDX-License-Identifier: GPL-3.0-or-later
#include "frame_observer.h"

#include "../math/inverse.h"
#include "../math/vectors.h"

#include <numeric>

namespace gr::otfs::phy::estimation {
namespace {

// The pilots see a few instants only. Between them the earlier estimate counts for this much.
constexpr double least_data_share = 0.1;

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
    d_columns = end - first;
    d_to_taps = d_pilots->correlator(first, d_columns);
    d_pilot_taps.reshape(d_pilot_residual.rows, frame.users * d_columns);
    std::vector<double> delays(d_columns);
    std::iota(delays.begin(), delays.end(), first);
    Matrix atoms(d_columns, d_pilots->columns());
    for (int user = 0; user < frame.users; ++user) {
        d_pilots->tap_atoms(user, delays, 0, atoms);
        d_tap_gains.push_back(energy(atoms) / d_columns / frame.delay_bins);
    }
}

//! Transforms the taps, which are far fewer than the cells.
void FrameObserver::observe_response(const Response& response, Matrix& window)
{
    const int rows = d_response.rows();
    window.reshape(d_antennas * rows, d_response.columns());
    if (response.has_remainder()) {
        const View plane = view_of(d_residual.data, d_frame.doppler_bins, d_frame.delay_bins);
        for (int antenna = 0; antenna < d_antennas; ++antenna) {
            response.write_plane(antenna, plane);
            d_response.observe(plane, window.slice(antenna * rows, rows));
        }
        return;
    }
    const int taps = response.delay_phases().rows;
    d_response.to_columns(response.delay_phases(), d_columns_of_taps.reshape(taps, window.cols));
    scale(d_columns_of_taps, d_columns_of_taps,
          static_cast<float>(1 / std::sqrt(d_frame.delay_bins)));
    for (int antenna = 0; antenna < d_antennas; ++antenna) {
        simd().product(d_filter.reshape(rows, taps), d_response.basis(),
                       response.tap_gains(antenna, d_square), Store::set);
        simd().product(window.slice(antenna * rows, rows), d_filter, d_columns_of_taps, Store::set);
    }
}

//! Observes what the responses leave of the cells: times each user's cells, and in the pilots'
//! window. Returns its power.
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
            channel.response(user).write_plane(antenna, plane(d_responses[user]));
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
    return covariance(d_filter, d_square) * d_filter.cols;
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
    d_to_taps(d_pilot_residual, d_pilot_taps);
    for (int user = 0; user < channel.users(); ++user) {
        const int number = channel.number(user);
        Observation& out = d_users[user];
        observe_response(channel.response(user), out.window);
        const ConstView sent = beliefs.cells().row(number);
        out.precision = gram_of(sent) / left + of_pilots * d_tap_gains[number];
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
        assign(d_filter.reshape(rows, d_pilots->rows()),
               inverse.lazyProduct(to_response) / std::sqrt(d_frame.delay_bins));
        const ConstView taps = d_pilot_taps.columns(number * d_columns, d_columns);
        for (int antenna = 0; antenna < d_antennas; ++antenna) {
            simd().product(
                out.window.slice(antenna * rows, rows).columns(d_first_column, d_columns), d_filter,
                taps.slice(antenna * d_filter.cols, d_filter.cols), Store::add);
        }
    }
    return left;
}

} // namespace gr::otfs::phy::estimation
