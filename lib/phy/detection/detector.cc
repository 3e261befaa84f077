// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/phy/detector.h>

#include "../math/checks.h"
#include "../math/vectors.h"
#include "equaliser.h"

namespace gr::otfs::phy {

struct Detector::State {
    Frame frame;
    int antennas;
    Equaliser stage;
    Csi csi{ frame, antennas };
    Beliefs beliefs{ frame };
    SymbolVariances symbol_variances{};

    std::vector<double>
    detect(const Inputs& cells, const Estimate& estimate, const Outputs& symbols)
    {
        require_shape("cells", cells, antennas, frame.cells());
        require_shape("symbols", symbols, frame.users, frame.data_cells());
        validate(estimate, frame, antennas);
        csi.edit() = usable(cells) ? ChannelState::of(estimate) : ChannelState::invalid(frame);
        Detection detection(symbols);
        stage.detect(cells, csi, beliefs, detection);
        std::vector<double> means(frame.users);
        std::transform(detection.variances.begin(), detection.variances.end(), means.begin(), mean);
        symbol_variances = where_they_differ(std::move(detection.variances));
        return means;
    }
};

Detector::Detector(const Frame& frame, int antennas, Criterion criterion, int max_iterations)
    : d_state(new State{ frame.validated_for_array(antennas),
                         antennas,
                         { frame, antennas, criterion, max_iterations } })
{
}

Detector::~Detector() = default;

std::vector<double>
Detector::detect(const Inputs& cells, const Estimate& estimate, const Outputs& symbols)
{
    d_state->beliefs.forget(std::vector(d_state->frame.users, d_state->frame.modulation));
    return d_state->detect(cells, estimate, symbols);
}

std::vector<double> Detector::detect_with_prior(const Inputs& cells,
                                                const Estimate& estimate,
                                                const Prior& prior,
                                                const Outputs& symbols)
{
    d_state->beliefs.set(prior);
    return d_state->detect(cells, estimate, symbols);
}

const SymbolVariances& Detector::symbol_variances() const { return d_state->symbol_variances; }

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
    Matrix solved;
    const Matrix zeros(users, strip); // as priors and their loadings
    const std::vector<const Complex*> priors(users, zeros.data);
    std::vector<float> errors(static_cast<std::size_t>(users) * strip);
    std::vector<float*> error_rows(users);
    for (int user = 0; user < users; ++user) {
        error_rows[user] = view_of(errors.data(), users, strip)[user];
    }
    std::vector<const Complex*> heard(antennas);
    for (int first = 0; first < cells; first += strip) {
        const int width = std::min(strip, cells - first);
        gains.reshape(users * antennas, width);
        for (int row = 0; row < gains.rows; ++row) {
            std::copy_n(&responses[row][first], width, gains[row]);
        }
        for (int antenna = 0; antenna < antennas; ++antenna) {
            heard[antenna] = &received[antenna][first];
        }
        solver.reshape(users, width);
        solver.load(0, gains,
                    { heard.data(), 1, priors.data(), zeros, loadings.data(), error_rows.data() },
                    solved.reshape(users, width));
        for (int user = 0; user < users; ++user) {
            std::copy_n(solved[user], width, &solutions[user][first]);
            std::copy_n(error_rows[user], width, &diagonals[user][first]);
        }
    }
}

} // namespace gr::otfs::phy
