// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/phy/front_end.h>
#include <gnuradio/otfs/phy/receiver.h>

#include "../estimation/newton.h"
#include "../math/checks.h"

namespace gr::otfs::phy {

struct NewtonEstimator::State {
    Frame frame;
    int antennas;
    Newton stage;
    Csi csi{ frame, antennas };
    Beliefs beliefs{ frame };
    std::unique_ptr<Receiver> loop{}; // for more than one pass
    std::vector<float> weights{};

    Estimate result() const
    {
        Estimate estimate = stage.lister(csi)();
        remove_weights(estimate, weights);
        return estimate;
    }
};

NewtonEstimator::NewtonEstimator(const Frame& frame, int antennas, const NewtonSettings& settings)
    : d_state(
          new State{ frame.validated_for_array(antennas), antennas, { frame, antennas, settings } })
{
    if (settings.passes != 1) {
        ReceiverSettings all;
        all.estimator = settings;
        d_state->loop = std::make_unique<Receiver>(frame, antennas, all);
    }
}

NewtonEstimator::~NewtonEstimator() = default;

Estimate NewtonEstimator::estimate(const Inputs& cells)
{
    auto& [frame, antennas, stage, csi, beliefs, loop, weights] = *d_state;
    if (loop) {
        return loop->estimate(cells);
    }
    require_shape("cells", cells, antennas, frame.cells());
    csi.edit() = usable(cells) ? stage.estimate(cells) : ChannelState::invalid(frame);
    return d_state->result();
}

void NewtonEstimator::set_weights(Span<const float> weights)
{
    validate_weights(weights, d_state->antennas);
    d_state->weights.assign(weights.begin(), weights.end());
    d_state->stage.set_weights(weights);
    if (d_state->loop) {
        d_state->loop->set_weights(weights);
    }
}

Estimate NewtonEstimator::refine(const Inputs& cells, const Estimate& estimate, const Prior& prior)
{
    auto& [frame, antennas, stage, csi, beliefs, loop, weights] = *d_state;
    require_shape("cells", cells, antennas, frame.cells());
    validate(estimate, frame, antennas);
    beliefs.set(prior);
    Estimate weighted = estimate;
    apply_weights(weighted, weights);
    csi.edit() = usable(cells) ? ChannelState::of(weighted) : ChannelState::invalid(frame);
    stage.refine(cells, csi, beliefs);
    return d_state->result();
}

} // namespace gr::otfs::phy
