// SPDX-License-Identifier: GPL-3.0-or-later
#include "data_pass.h"

#include "../math/vectors.h"
#include "../waveform/pilot_cells.h"

namespace gr::otfs::phy::estimation {

DataPass::DataPass(const Frame& frame, int antennas)
    : d_frame(frame),
      d_detector(frame, antennas, Criterion::lmmse),
      d_constellation(frame.modulation),
      d_modem(frame),
      d_channel(frame, antennas),
      d_uncertainties(frame.users),
      d_pays(frame.users),
      d_symbols(frame.users, frame.data_cells()),
      d_equalised(1, frame.data_cells()),
      d_pilots(pilot_cells(frame, d_modem)),
      d_sent(frame.users, frame.cells()),
      d_residual(antennas, frame.cells()),
      d_plane(frame.cells())
{
    for (int user = 0; user < frame.users; ++user) {
        d_inserters.emplace_back(frame, user);
    }
}

// A soft decision leans toward the noise that it was made in, which would pull the channel along.
// So only what the constellation adds to the equaliser's output is kept, as in expectation
// propagation. That part and its error are uncorrelated with each other and with the noise.
double DataPass::decide(Span<Complex> symbols, double variance)
{
    const View decided = view_of(symbols.data(), 1, d_equalised.cols);
    copy(decided, d_equalised);
    const double left = d_constellation.denoise(symbols, variance);
    const double slope = left / std::max(variance, 1e-12); // of a decision against its input
    if (!(left + slope < 1)) {
        clear(decided);
        return 1;
    }
    scale(decided, d_equalised, static_cast<float>(slope), Store::subtract);
    scale(decided, decided, static_cast<float>(1 / (1 - slope)));
    return left / (1 - slope);
}

void DataPass::rebuild_cells(const Inputs& cells, const Estimate& estimate)
{
    Outputs symbols;
    for (int user = 0; user < d_frame.users; ++user) {
        symbols.emplace_back(d_symbols[user], d_symbols.cols);
    }
    const auto variances = d_detector.detect(cells, estimate, symbols);
    for (int user = 0; user < d_frame.users; ++user) {
        d_uncertainties[user] = decide(symbols[user], variances[user]);
        d_inserters[user].insert(symbols[user], d_plane);
        d_modem.grid_to_cells(d_plane, { d_sent[user], d_plane.size() });
    }
}

void DataPass::subtract_frame(const Inputs& cells, const Estimate& estimate, double gain)
{
    rebuild_cells(cells, estimate);
    std::vector<const Channel*> channels;
    channels.reserve(estimate.channels.size());
    for (const auto& channel : estimate.channels) {
        channels.push_back(&channel);
    }
    d_channel.prepare(channels, -gain, estimate.noise_variance);

    const int width = d_frame.delay_bins;
    for (int symbol = 0; symbol < d_frame.doppler_bins; ++symbol) {
        const int first = symbol * width;
        const View residual = d_residual.columns(first, width);
        d_channel.load_symbol(symbol);
        copy(d_channel.apply(d_sent.columns(first, width)), residual);
        for (int antenna = 0; antenna < residual.rows; ++antenna) {
            scale(residual.row(antenna), view_of(cells[antenna].data() + first, 1, width),
                  static_cast<float>(gain), Store::add);
        }
    }
    d_residual_power = energy(d_residual) / d_residual.rows / d_residual.cols;

    // Data cells also hold what is unknown of every user's data, so they count for less.
    double unknown = 0;
    for (int user = 0; user < d_frame.users; ++user) {
        unknown += d_uncertainties[user] * power(estimate.channels[user]);
    }
    const double weight = 1 / (1 + unknown / std::max(estimate.noise_variance, 1e-30));
    for (int user = 0; user < d_frame.users; ++user) {
        const View sent = d_sent.row(user);
        const double of_pilot = energy(d_pilots.row(user));
        const double of_data = weight * (energy(sent) - of_pilot);
        // Decisions that know hardly anything hinge on the noise level being exact.
        d_pays[user] = of_data > of_pilot && d_uncertainties[user] < 0.75;
        const double unit = sent.cols / (of_pilot + of_data);
        scale(sent, sent, static_cast<float>(unit * weight));
        scale(sent, d_pilots.row(user), static_cast<float>(unit * (1 - weight)), Store::add);
    }
}

ConstView DataPass::response_error(int user, int antenna)
{
    simd().multiply_conjugate(d_plane.data(), d_sent.row(user), d_residual.row(antenna),
                              Store::set);
    return view_of(d_plane.data(), d_frame.doppler_bins, d_frame.delay_bins);
}

} // namespace gr::otfs::phy::estimation
