// SPDX-License-Identifier: GPL-3.0-or-later
#include "newton.h"

#include "../math/checks.h"
#include "ula.h"

namespace gr::otfs::phy {
namespace {

//! Fractional delay leaks data into the window's edges, where it would pass for weaker paths.
double weakest_pilot_echo(const Frame& frame)
{
    constexpr double leak = 0.15; // in one cell of the window, against the received power
    return leak / (frame.pilot_rows() * frame.core_length() * pilot_boost(frame));
}

constexpr double weakest_data_echo = 1e-7; // single precision resolves no less
constexpr double notable_spill = 0.05;     // of the other disturbance: it costs 0.2 dB of NMSE
constexpr double mostly_error = 2;     // a residual this far above its floor is half channel error
constexpr double notable_error = 0.05; // of the noise: it costs 0.2 dB

const NewtonSettings& validated(const NewtonSettings& settings)
{
    require_range("element_spacing", settings.element_spacing, 0.01, 100.0, "wavelengths");
    require_range("paths", settings.max_paths, 0, 256, "the most for one user; 0 sets no limit");
    return settings;
}

void require_pilots(const Frame& frame)
{
    if (frame.pilot == Pilot::none) {
        refuse("pilot = none gives newton nothing to estimate from: use another pilot, the true "
               "channel, or an estimator of your own");
    }
}

} // namespace

Newton::Newton(const Frame& frame, int antennas, const NewtonSettings& settings)
    : d_frame(frame), d_antennas(antennas), d_settings(validated(settings))
{
    if (frame.pilot != Pilot::none) {
        d_pilot_fitter.emplace(WaveformModel::of(frame)->pilot_dictionary(), antennas, settings,
                               weakest_pilot_echo(frame));
    }
}

void Newton::observe_pilots(const Inputs& cells)
{
    require_pilots(d_frame);
    for (int antenna = 0; antenna < d_antennas; ++antenna) {
        d_pilot_fitter->observe(
            antenna, view_of(cells[antenna].data(), d_frame.doppler_bins, d_frame.delay_bins));
    }
}

ChannelState Newton::estimate(const Inputs& cells)
{
    observe_pilots(cells);
    d_assumed.reset();
    const double received_power = d_pilot_fitter->window_power() / pilot_boost(d_frame);
    if (!usable_power(received_power)) {
        return ChannelState::invalid(d_frame);
    }
    const double gain = 1 / std::sqrt(received_power);
    d_pilot_fitter->amplify(gain);
    ChannelState state{ d_pilot_fitter->fit(gain, std::vector<UserChannel>(d_frame.users),
                                            d_weights) };
    state.noise_variance = d_pilot_fitter->noise_variance() * received_power;
    return state;
}

Newton::Recalled Newton::recall(const Inputs& cells,
                                const std::shared_ptr<const ChannelState>& known)
{
    observe_pilots(cells);
    if (d_assumed != known) {
        double power = known->noise_variance;
        for (const auto& [paths, taps, remainder, error] : known->channels) {
            power += phy::power(paths) + (taps.scattering ? taps.scattering->power() : 0);
        }
        d_assumed = known;
        d_assumed_gain = 1 / std::sqrt(power);
        d_pilot_fitter->assume(known->channels, d_assumed_gain, known->noise_variance / power);
    }
    const double squared_gain = d_assumed_gain * d_assumed_gain;
    constexpr double most_power = 1e6; // of what is expected; the fit's sums must stay finite
    if (const double power = d_pilot_fitter->window_power();
        !usable_power(power) || power * squared_gain > most_power) {
        return { ChannelState::invalid(d_frame), Match::none };
    }
    d_pilot_fitter->amplify(d_assumed_gain);
    ChannelState state{ d_pilot_fitter->follow(d_weights) };
    const auto [match, noise, error_factor] = d_pilot_fitter->judge();
    state.noise_variance = noise / squared_gain;
    state.recalled = true;
    for (UserChannel& channel : state.channels) {
        channel.error *= error_factor;
    }
    return { std::move(state), match };
}

//! Leaves in `cells` those that it has cleaned. Returns the power that the old channels left of the
//! cells, over the least that it could be.
double Newton::step(Inputs& cells, bool cleaned, Csi& csi, const Beliefs& beliefs)
{
    SymbolChannel& channel = csi.channel();
    if (channel.users() == 0) {
        return 0;
    }
    if (!d_observer) {
        d_observer.emplace(d_frame, d_antennas);
        d_response_fitter.emplace(std::make_unique<ResponseDictionary>(d_frame), d_antennas,
                                  d_settings, weakest_data_echo);
    }
    const double gain = channel.gain();
    const double noise = std::max(csi.state().noise_variance * gain * gain, 1e-30);
    const double unknown = estimation::unknown_power(beliefs, channel);
    // The inter-carrier interference adds to the noise, and the pilots' part of it is a bias.
    const double notable =
        std::min(notable_spill * (noise + unknown), csi.state().error() * gain * gain / 4);
    if (!cleaned) {
        csi.omit_at_most(notable / (gain * gain));
    }
    if (!cleaned && channel.spilled_power() > notable) {
        cells = channel.without_interference(cells, beliefs.cells(), d_clean);
    }
    const double left = d_observer->observe(cells, beliefs, channel, noise);

    ChannelState& state = csi.edit();
    estimation::Fitter& fitter = *d_response_fitter;
    state.leverage = 0;
    for (int user = 0; user < channel.users(); ++user) {
        const auto& seen = (*d_observer)[user];
        UserChannel& old = state.channels[channel.number(user)];
        const bool known = state.recalled && old.taps.scattering;
        fitter.observe(seen.window, seen.noise, seen.precision);
        if (known) {
            fitter.assume({ &old, 1 }, gain, seen.noise);
        }
        auto fitted = known ? fitter.follow(d_weights) : fitter.fit(gain, { &old, 1 }, d_weights);
        if (fitted[0].form() != Form::absent) {
            old = std::move(fitted[0]);
            state.leverage += seen.data_share * fitter.freedom() / d_frame.cells();
        }
    }
    state.noise_variance = std::min(noise, left) / (gain * gain);
    return left / (std::min(noise, left) + unknown);
}

void Newton::refine(const Inputs& cells, Csi& csi, const Beliefs& beliefs)
{
    require_pilots(d_frame);
    Inputs clean = cells;
    // A step's error grows with the old channels'. Where those were worse than the beliefs, a
    // second step removes it for half the cost of a pass.
    if (step(clean, false, csi, beliefs) > mostly_error &&
        csi.state().error() > notable_error * csi.state().noise_variance) {
        step(clean, true, csi, beliefs);
    }
}

std::function<Estimate()> Newton::lister(const Csi& csi) const
{
    return [state = csi.state(), frame = d_frame, settings = d_settings, weights = d_weights] {
        Estimate estimate = state.to_estimate(frame);
        for (int user = 0; user < frame.users && settings.array == Array::ula; ++user) {
            if (!state.channels[user].taps.gains.empty()) {
                estimation::find_directions(estimate.channels[user], settings.element_spacing,
                                            weights);
            }
        }
        return estimate;
    };
}

} // namespace gr::otfs::phy
