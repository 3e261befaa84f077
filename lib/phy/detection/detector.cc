// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/phy/detector.h>

#include "../math/checks.h"
#include "../math/vectors.h"
#include "equaliser.h"

namespace gr::otfs::phy {

class Detector::State
{
public:
    State(const Frame& frame, int antennas, Criterion criterion, int max_iterations)
        : d_frame(frame),
          d_antennas(antennas),
          d_channel(frame, antennas),
          d_equaliser(frame, antennas, criterion, max_iterations)
    {
    }

    std::vector<double> detect(const Inputs& cells,
                               const Estimate& estimate,
                               const Prior* prior,
                               const Outputs& symbols)
    {
        require_shape("cells", cells, d_antennas, d_frame.cells());
        require_shape("symbols", symbols, d_frame.users, d_frame.data_cells());
        validate(estimate, d_frame, d_antennas);
        const auto state = ChannelState::of(estimate);
        d_channel.prepare(state);
        if (prior == nullptr) {
            return d_equaliser.equalise(cells, d_channel, state, nullptr, symbols);
        }
        const Beliefs beliefs = beliefs_of(*prior);
        return d_equaliser.equalise(cells, d_channel, state, &beliefs, symbols);
    }

    const SymbolVariances& symbol_variances() const { return d_equaliser.symbol_variances(); }

private:
    Beliefs beliefs_of(const Prior& prior)
    {
        require_shape("the prior's means", prior.means, d_frame.users, d_frame.data_cells());
        require_size("the prior's variances, one for each user", prior.variances.size(),
                     d_frame.users);
        d_means.reshape(d_frame.users, d_frame.cells());
        for (int user = 0; user < d_frame.users; ++user) {
            require_range("a prior's variance", prior.variances[user], 0.0, 1e6);
            d_equaliser.mapper().to_cells(user, prior.means[user], d_means[user]);
        }
        if (!std::isfinite(energy(d_means))) {
            refuse("the prior's means must be finite, but hold NaN or infinity");
        }
        return { d_means, prior.variances };
    }

    Frame d_frame;
    int d_antennas;
    SymbolChannel d_channel;
    Equaliser d_equaliser;
    Matrix d_means;
};

Detector::Detector(const Frame& frame, int antennas, Criterion criterion, int max_iterations)
    : d_state(std::make_unique<State>(
          frame.validated_for_receiver(antennas), antennas, criterion, max_iterations))
{
}

Detector::~Detector() = default;

std::vector<double>
Detector::detect(const Inputs& cells, const Estimate& estimate, const Outputs& symbols)
{
    return d_state->detect(cells, estimate, nullptr, symbols);
}

std::vector<double> Detector::detect_with_prior(const Inputs& cells,
                                                const Estimate& estimate,
                                                const Prior& prior,
                                                const Outputs& symbols)
{
    return d_state->detect(cells, estimate, &prior, symbols);
}

const SymbolVariances& Detector::symbol_variances() const { return d_state->symbol_variances(); }

std::vector<double>
flattened(const Frame& frame, const std::vector<double>& variances, const SymbolVariances& each)
{
    if (frame.waveform == Waveform::otfs) {
        return variances;
    }
    std::vector<double> all;
    for (int user = 0; user < frame.users; ++user) {
        all.insert(all.end(), each[user].begin(), each[user].end());
        all.resize(static_cast<std::size_t>(user + 1) * frame.data_cells(), variances[user]);
    }
    return all;
}

void separate_cells(const Inputs& responses,
                    const Inputs& received,
                    double loading,
                    const Outputs& solutions,
                    const Outputs& diagonals)
{
    constexpr int strip = 128;
    const auto users = require_range("users", static_cast<int>(solutions.size()), 1, limits::users);
    const auto antennas = static_cast<int>(received.size());
    const auto cells = static_cast<int>(solutions[0].size());
    require_shape("responses", responses, users * antennas, cells);
    require_shape("received", received, antennas, cells);
    require_shape("solutions", solutions, users, cells);
    require_shape("diagonals", diagonals, users, cells);
    double total = 0;
    for (const auto& row : responses) {
        total += energy(view_of(row.data(), 1, cells)) / cells;
    }
    const std::vector<float> loadings(
        users, static_cast<float>(loading + CellSolver::least_loading(total)));

    CellSolver solver;
    Matrix gains;
    Matrix heard;
    Matrix matched;
    Matrix solved;
    for (int first = 0; first < cells; first += strip) {
        const int width = std::min(strip, cells - first);
        const auto cut = [=](const Inputs& rows, Matrix& to) -> ConstView {
            to.reshape(static_cast<int>(rows.size()), width);
            for (int row = 0; row < to.rows; ++row) {
                std::copy_n(&rows[row][first], width, to[row]);
            }
            return to;
        };
        solver.reshape(users, width);
        clear(matched.reshape(users, width));
        solver.load(0, cut(responses, gains), cut(received, heard), loadings.data(), matched);
        solver.solve(matched, solved.reshape(users, width));
        for (int user = 0; user < users; ++user) {
            std::copy_n(solved[user], width, &solutions[user][first]);
            std::copy_n(solver.diagonals()[user], width, &diagonals[user][first]);
        }
    }
}

} // namespace gr::otfs::phy
