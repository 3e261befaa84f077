// SPDX-License-Identifier: GPL-3.0-or-later
#include "rejection.h"

namespace gr::otfs::phy {

using Trust = Interferers::Trust;

void Rejection::estimate(EstimatorStage& estimator, const Inputs& cells, Csi& csi)
{
    d_sought = false;
    d_known.reset();
    d_recalled.reset();
    csi.weights().clear();
    csi.edit() = usable(cells) ? estimator.estimate(cells) : ChannelState::invalid(csi.frame());
}

Match Rejection::recall(EstimatorStage& estimator,
                        const Inputs& cells,
                        Csi& csi,
                        const Beliefs& beliefs,
                        const std::shared_ptr<const Statistics>& known)
{
    constexpr double other_power = 2;      // times as much, or as little
    constexpr double most_leak = 1.5;      // times the noise that the null left when it was found
    constexpr float first_overshoot = 1.5; // the notches have also shrunk the first estimate
    d_sought = true;
    d_known.reset();
    d_recalled.reset();
    csi.weights().clear();
    const auto& steady = known->interferers;
    const double power = steady ? d_interferers.suppress(cells, steady->weights) : 0;
    if (steady && !(power < other_power * steady->power && power > steady->power / other_power)) {
        return Match::none;
    }
    const std::shared_ptr<const ChannelState> channels(known, &known->channels);
    auto [state, match] = estimator.recall(steady ? d_interferers.cleaned() : cells, channels);
    csi.edit() = std::move(state);
    if (!steady) {
        return match;
    }
    if (match == Match::partial && steady->moving) {
        match = Match::full; // what the notches below leave looks like echoes
    }
    if (match != Match::full) {
        csi.edit() = estimator.estimate(d_interferers.cleaned());
        match = Match::interferers;
    }
    // An interferer that has moved leaks through the null.
    if (!csi.state().valid || !(csi.state().noise_variance < most_leak * steady->noise)) {
        return Match::none;
    }
    // A null that moves across the band cuts notches into the pilots, which no tap follows.
    // Each round fills them in better, and three are as good as a search for the interferer.
    const auto shape = std::make_shared<const ChannelState>(csi.state());
    for (int round = 0; round < 3 && steady->moving && csi.state().valid; ++round) {
        d_interferers.restore_pilots(cells, round == 0 ? first_overshoot : 1, csi, beliefs,
                                     steady->weights);
        csi.edit() =
            estimator.recall(d_interferers.cleaned(), match == Match::full ? channels : shape)
                .state;
    }
    d_known = known;
    csi.weights() = steady->weights;
    d_recalled = { steady->share, steady->level * power / steady->power };
    return match;
}

Statistics Rejection::statistics(EstimatorStage& estimator, const Inputs& cells, Csi& csi)
{
    std::optional<Statistics::SteadyInterferers> steady;
    if (d_known) { // a channel that was seen through the null would only spoil it
        steady = d_known->interferers;
    } else if (csi.weights().lasting()) {
        const auto [share, level] = report(csi);
        const double noise = csi.state().noise_variance * std::pow(csi.channel().gain(), 2);
        steady = { csi.weights(), 0, 0, share, level, csi.weights().variation() > noise };
    }
    if (!steady) {
        return { csi.state() };
    }
    // Later frames will show the channels as these weights leave them.
    const double power = d_interferers.suppress(cells, steady->weights);
    ChannelState channels = estimator.estimate(d_interferers.cleaned());
    if (!d_known) {
        steady->power = power;
        steady->noise = channels.noise_variance;
    }
    return { std::move(channels), std::move(steady) };
}

bool Rejection::start_over(EstimatorStage& estimator,
                           const Inputs& cells,
                           Csi& csi,
                           const Beliefs& pilots)
{
    constexpr int most_rounds = 4; // each gains about 10 dB on an interferer
    if (std::exchange(d_sought, true) || !csi.state().valid) {
        return false;
    }
    if (!d_interferers.suspected(cells, csi) ||
        !d_interferers.measure(cells, csi, pilots, Trust::none)) {
        csi.weights().clear();
        return false;
    }
    // Each estimate lowers the floor above which interferers can be told from the users.
    for (int round = 0; round < most_rounds; ++round) {
        const double before = csi.state().noise_variance;
        csi.edit() = estimator.estimate(d_interferers.cleaned());
        if (!csi.state().valid || !d_interferers.measure(cells, csi, pilots, Trust::full) ||
            csi.state().noise_variance > before / 2) {
            break;
        }
    }
    return true;
}

void Rejection::refine(EstimatorStage& estimator,
                       const Inputs& cells,
                       Csi& csi,
                       const Beliefs& beliefs)
{
    if (csi.weights().empty()) {
        estimator.refine(cells, csi, beliefs);
        return;
    }
    if (std::exchange(d_recalled, std::nullopt)) {
        d_interferers.suspected(cells, csi); // for the levels that it measures
    }
    d_interferers.measure(cells, csi, beliefs, Trust::full);
    estimator.refine(d_interferers.cleaned(), csi, beliefs);
}

} // namespace gr::otfs::phy
