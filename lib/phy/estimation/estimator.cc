// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/phy/newton_estimator.h>

#include "../math/checks.h"
#include "../math/vectors.h"
#include "data_pass.h"
#include "fitter.h"
#include "ula.h"

#include <optional>

namespace gr::otfs::phy {

using namespace estimation;

namespace {

//! Fractional delay leaks data into the window's edges, where it would pass for weaker paths.
double weakest_pilot_echo(const Frame& frame)
{
    return 0.15 / (frame.pilot_rows() * frame.core_length());
}

} // namespace

// Inside, cells and gains are scaled by d_gain, so that the pilots' window has unit power.
class NewtonEstimator::State
{
public:
    State(const Frame& frame, int antennas, const NewtonSettings& settings)
        : d_frame(frame),
          d_antennas(antennas),
          d_settings(settings),
          d_pilot_fitter(
              Sounding::of_pilots(frame), antennas, fitter_limits(weakest_pilot_echo(frame), true)),
          d_dense(frame.users)
    {
        if (settings.passes > 1) {
            d_data_pass.emplace(frame, antennas);
            d_response_fitter.emplace(Sounding::of_impulse(frame), antennas,
                                      fitter_limits(1e-7, false));
        }
    }

    Estimate estimate(const Inputs& cells)
    {
        require_shape("cells", cells, d_antennas, d_frame.cells());
        Estimate estimate{ std::vector<Channel>(d_frame.users) };
        for (int antenna = 0; antenna < d_antennas; ++antenna) {
            d_pilot_fitter.observe(
                antenna, view_of(cells[antenna].data(), d_frame.doppler_bins, d_frame.delay_bins));
        }
        // Every cell has a part in the window, so one NaN anywhere shows here.
        const double received_power = d_pilot_fitter.window_power();
        estimate.valid = usable_power(received_power);
        if (estimate.valid) {
            d_gain = 1 / std::sqrt(received_power);
            d_pilot_fitter.amplify(d_gain);
            from_pilots(estimate);
            for (int pass = 1; pass < d_settings.passes; ++pass) {
                from_data(cells, estimate);
            }
        }
        return estimate;
    }

private:
    Fitter::Limits fitter_limits(double weakest_path, bool data_leaks) const
    {
        constexpr int most_separate_paths = 32;
        const bool automatic = d_settings.max_paths == 0;
        return { automatic ? most_separate_paths : d_settings.max_paths, weakest_path, data_leaks,
                 automatic };
    }

    void from_pilots(Estimate& estimate)
    {
        std::vector<PathFit> users(d_frame.users);
        d_pilot_fitter.fit(users);
        estimate.noise_variance = d_pilot_fitter.noise_variance(users) / (d_gain * d_gain);
        for (int user = 0; user < d_frame.users; ++user) {
            if (present(users[user])) {
                estimate.channels[user] = finish(d_pilot_fitter.sounding(), user, users[user]);
                d_dense[user] = users[user].dense;
            }
        }
    }

    //! Asks for more than one path does: far above noise, and above what other users leak.
    bool present(const PathFit& echoes) const
    {
        constexpr double weakest_user = 2e-4; // of all received power
        double excess = 0;
        double user_power = 0;
        for (int path = 0; path < echoes.size(); ++path) {
            excess += echoes.dense ? 0 : echoes.significance(path) - d_antennas;
            user_power += echoes.power(path);
        }
        return (echoes.dense || excess + d_antennas > noise_quantile(d_antennas, 7)) &&
               user_power > weakest_user;
    }

    void from_data(const Inputs& cells, Estimate& estimate)
    {
        DataPass& pass = d_data_pass.value();
        Fitter& fitter = d_response_fitter.value();
        pass.subtract_frame(cells, estimate, d_gain);
        for (int user = 0; user < d_frame.users; ++user) {
            Channel& channel = estimate.channels[user];
            if (channel.empty() || !pass.pays(user)) {
                continue;
            }
            for (int antenna = 0; antenna < d_antennas; ++antenna) {
                fitter.observe(antenna, pass.response_error(user, antenna));
            }
            std::vector<PathFit> echoes{ fitter.sounding().to_echoes(0, channel, d_antennas,
                                                                     d_gain) };
            echoes[0].dense = d_dense[user];
            fitter.add(0, echoes[0]);
            fitter.fit(echoes);
            d_dense[user] = echoes[0].dense;
            channel = finish(fitter.sounding(), 0, echoes[0]);
        }
        estimate.noise_variance =
            std::min(estimate.noise_variance, pass.residual_power() / (d_gain * d_gain));
    }

    Channel finish(const Sounding& sounding, int user, PathFit& echoes) const
    {
        if (d_settings.array == Array::ula) {
            fit_plane_waves(echoes, d_settings.element_spacing);
        }
        return echoes.gains.allFinite() ? sounding.to_channel(user, echoes, d_gain) : Channel();
    }

    Frame d_frame;
    int d_antennas;
    NewtonSettings d_settings;
    Fitter d_pilot_fitter;
    std::optional<DataPass> d_data_pass;
    std::optional<Fitter> d_response_fitter;
    std::vector<bool> d_dense; // of each user
    double d_gain = 1;
};

NewtonEstimator::NewtonEstimator(const Frame& frame, int antennas, const NewtonSettings& settings)
{
    frame.validated_for_receiver(antennas);
    require_range("element_spacing", settings.element_spacing, 0.01, 100.0, "wavelengths");
    require_range("passes", settings.passes, 1, 16);
    require_range("paths", settings.max_paths, 0, 256, "the most for one user; 0 sets no limit");
    d_state = std::make_unique<State>(frame, antennas, settings);
}

NewtonEstimator::~NewtonEstimator() = default;

Estimate NewtonEstimator::estimate(const Inputs& cells) { return d_state->estimate(cells); }

} // namespace gr::otfs::phy
