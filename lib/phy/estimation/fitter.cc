// SPDX-License-Identifier: GPL-3.0-or-later
#include "fitter.h"

#include "ula.h"

namespace gr::otfs::phy::estimation {
namespace {

constexpr int most_separate_paths = 32; // their joint steps cost the cube of this
constexpr double weakest_user = 2e-4;   // of all received power: the others leak nearly this much
constexpr double other_noise = 2;       // times as much as the statistics expect, or as little
constexpr double least_decodable = 0.4; // SNR, summed over the antennas

//! Drops the weak paths that lie close to others: they are parts of a cluster, and not echoes.
void keep_distinct(PathFit& fit)
{
    constexpr double dominant = 0.2; // of the user's power: a line of sight, wherever it lies
    const double total = fit.gains.squaredNorm() / static_cast<double>(fit.gains.cols());
    std::vector<int> kept;
    std::vector<Place> places;
    for (int path = 0; path < fit.size(); ++path) {
        if (!overlaps(fit, path) || fit.power(path) > dominant * total) {
            kept.push_back(path);
            places.push_back(fit.places[path]);
        }
    }
    const double share = static_cast<double>(kept.size()) / std::max(fit.size(), 1);
    fit.places = std::move(places);
    fit.gains = fit.gains(kept, Eigen::all).eval();
    fit.covariance = fit.covariance(kept, kept).eval();
    fit.freedom *= share;
    fit.error *= share;
}

//! `gain` is the one that the window was amplified by.
Channel to_channel(const Dictionary& dictionary, int user, const PathFit& echoes, double gain)
{
    Channel channel(echoes.size());
    for (int p = 0; p < echoes.size(); ++p) {
        const Place place = echoes.places[p];
        auto& path = channel[p];
        path.delay_s = place.delay * dictionary.frame().delay_bin_s();
        path.doppler_hz = place.doppler * dictionary.frame().doppler_bin_hz();
        const auto factor = 1.0 / (dictionary.rotation(user, place) * gain);
        for (const auto fitted : echoes.gains.row(p)) {
            path.gains.emplace_back(fitted * factor);
        }
        if (!echoes.angles_deg.empty()) {
            path.angle_deg = echoes.angles_deg[p];
        }
    }
    std::stable_sort(channel.begin(), channel.end(),
                     [](const Path& a, const Path& b) { return power(a) > power(b); });
    return channel;
}

PathFit
to_fit(const Dictionary& dictionary, int user, const Channel& channel, int antennas, double gain)
{
    PathFit echoes;
    echoes.gains.resize(static_cast<int>(channel.size()), antennas);
    for (const auto& path : channel) {
        const Place place{ path.delay_s / dictionary.frame().delay_bin_s(),
                           path.doppler_hz / dictionary.frame().doppler_bin_hz() };
        const auto factor = dictionary.rotation(user, place) * gain;
        for (int antenna = 0; antenna < antennas; ++antenna) {
            echoes.gains(echoes.size(), antenna) =
                factor * std::complex<double>(path.gains[antenna]);
        }
        echoes.places.push_back(place);
    }
    return echoes;
}

} // namespace

Fitter::Fitter(std::unique_ptr<Dictionary> dictionary,
               int antennas,
               const NewtonSettings& settings,
               double weakest_path)
    : d_owned(std::move(dictionary)),
      d_dictionary(*d_owned),
      d_antennas(antennas),
      d_settings(settings),
      d_weakest_path(weakest_path),
      d_disturbance(d_dictionary),
      d_survey(d_dictionary, antennas),
      d_echo_survey(d_dictionary, antennas, 2),
      d_path_fitter(d_dictionary,
                    d_disturbance,
                    antennas,
                    { settings.max_paths == 0 ? most_separate_paths : settings.max_paths,
                      weakest_path, settings.max_paths == 0 }),
      d_diffuse_fitter(d_dictionary, d_disturbance, antennas),
      d_window(antennas * d_dictionary.rows(), d_dictionary.columns()),
      d_rest(d_window.rows, d_window.cols),
      d_paths(d_dictionary.users()),
      d_diffuse(d_dictionary.users())
{
}

void Fitter::observe(int antenna, ConstView cells)
{
    d_dictionary.observe(cells, d_window.slice(antenna * d_dictionary.rows(), d_dictionary.rows()));
}

void Fitter::observe(ConstView window, double noise, const Eigen::MatrixXcd& precision)
{
    copy(window, d_window);
    d_known_noise = noise;
    d_disturbance.set_known(precision, noise);
}

std::vector<UserChannel>
Fitter::fit(double gain, Span<const UserChannel> earlier, Span<const float> weights)
{
    const int users = d_dictionary.users();
    choose_forms(earlier);
    for (int user = 0; user < users; ++user) {
        const Form form = earlier[user].form();
        Channel paths = earlier[user].distinct_paths();
        if (paths.size() > std::max<std::size_t>(most_separate_paths, d_settings.max_paths)) {
            paths.clear(); // another estimator's, and too many to step together
        }
        // Taps follow a line of sight poorly, so it stays a path of its own.
        d_diffuse[user] = d_diffuse[user] && form != Form::paths_and_taps;
        d_paths[user] =
            d_diffuse[user] ? PathFit() : to_fit(d_dictionary, user, paths, d_antennas, gain);
        d_paths[user].crowded =
            d_diffuse[user] || (form == Form::paths_and_taps && d_settings.max_paths == 0);
    }
    if (std::find(d_diffuse.begin(), d_diffuse.end(), true) != d_diffuse.end()) {
        start_with_taps();
    } else {
        start_with_paths();
    }
    return results(gain, weights);
}

void Fitter::assume(Span<const UserChannel> channels, double gain, double noise)
{
    d_assumed = { {}, gain };
    Explained paths;
    for (int user = 0; user < d_dictionary.users(); ++user) {
        PathFit& fit = d_assumed.paths.emplace_back(
            to_fit(d_dictionary, user, channels[user].paths, d_antennas, gain));
        paths.add(fit);
        fit.gains.setZero();
    }
    d_disturbance.set_noise(noise + d_disturbance.usual_leak());
    d_diffuse_fitter.assume(channels, gain, paths);
    for (int user = 0; user < d_dictionary.users(); ++user) {
        d_diffuse[user] = d_diffuse_fitter.heard(user);
    }
}

std::vector<UserChannel> Fitter::follow(Span<const float> weights)
{
    d_paths = d_assumed.paths;
    const bool has_paths = std::any_of(d_paths.begin(), d_paths.end(),
                                       [](const PathFit& fit) { return fit.size() > 0; });
    // A second sweep removes what the users, and the paths and the taps, have taken of each other.
    const int sweeps = has_paths || d_dictionary.users() > 1 ? 2 : 1;
    d_residual = d_window;
    for (int sweep = 0; sweep < sweeps; ++sweep) {
        if (has_paths) {
            copy(d_window, d_rest);
            for (int user = 0; user < d_dictionary.users() && sweep > 0; ++user) {
                d_diffuse_fitter.apply(user, d_rest, Store::subtract);
            }
            d_path_fitter.follow(d_rest, d_paths);
            d_residual = d_path_fitter.residual();
        }
        d_diffuse_fitter.sweep(d_residual, sweep > 0);
        d_residual = d_diffuse_fitter.residual();
    }
    return results(d_assumed.gain, weights);
}

Fitter::Verdict Fitter::judge()
{
    const auto [noise, alone] = d_disturbance.measure(d_residual, d_explained);
    const double leak = d_disturbance.usual_leak();
    const double expected = d_disturbance.noise_variance();
    const double change = (alone + leak) / expected;
    Verdict verdict{ Match::none, alone, noise / expected };
    bool same = change < other_noise && change > 1 / other_noise;
    for (int user = 0; user < d_dictionary.users() && same; ++user) {
        if (d_diffuse[user]) {
            // Paths take more or less of the taps' power from frame to frame.
            same = !d_diffuse_fitter.contradicts(user, d_paths[user].size() > 0 ? 2.5 : 1.5);
        } else if (d_assumed.paths[user].size() > 0) {
            same = is_present(d_paths[user]);
        } else { // a weak newcomer may show in no single tap, but it raises the noise
            same = alone < expected * (1 + least_decodable / d_antennas);
        }
    }
    if (same) {
        verdict.match = lacks_echo(std::max(1.0, noise / expected)) ? Match::partial : Match::full;
    }
    return verdict;
}

//! Whether the residual holds a user's echo, in `excess` times the noise that is expected.
bool Fitter::lacks_echo(double excess)
{
    constexpr double sigmas = 5; // noise passes this in about one frame of a thousand
    const double of_noise = excess * noise_quantile(d_echo_survey.antennas(), sigmas);
    // A search for paths would leave this one as well.
    const double of_path = d_weakest_path * d_dictionary.rows() * d_dictionary.tap_gain() /
                           d_disturbance.noise_variance();
    d_echo_survey.observe(d_residual);
    for (int user = 0; user < d_dictionary.users(); ++user) {
        if (d_diffuse_fitter.strongest_echo(d_echo_survey, user) >
            of_noise / d_echo_survey.antennas() +
                (d_diffuse[user] && d_paths[user].size() == 0 ? 0 : of_path)) {
            return true;
        }
    }
    return false;
}

std::vector<UserChannel> Fitter::results(double gain, Span<const float> weights)
{
    d_explained = {};
    std::vector<UserChannel> channels;
    channels.reserve(d_dictionary.users());
    for (int user = 0; user < d_dictionary.users(); ++user) {
        d_explained.add(d_paths[user]);
        if (d_diffuse[user]) {
            d_diffuse_fitter.add_to(user, d_explained);
        }
        channels.push_back(result_of(user, gain, weights));
    }
    return channels;
}

// The survey sees most crowds before any path is fitted. The fit finds the others.
void Fitter::choose_forms(Span<const UserChannel> earlier)
{
    std::fill(d_diffuse.begin(), d_diffuse.end(), false);
    if (d_settings.max_paths > 0) {
        return;
    }
    survey(d_window);
    std::vector<int> counts;
    for (int user = 0; user < d_dictionary.users(); ++user) {
        counts.push_back(earlier[user].form() <= Form::paths
                             ? d_survey.count_paths(user, d_disturbance.noise_variance())
                             : crowd);
    }
    // Once taps are fitted for one user, they cost the others nothing, so paths must win clearly.
    if (*std::max_element(counts.begin(), counts.end()) >= crowd) {
        std::transform(counts.begin(), counts.end(), d_diffuse.begin(),
                       [](int count) { return count >= crowd * 3 / 4; });
    }
}

void Fitter::survey(ConstView window)
{
    d_survey.observe(window);
    if (d_known_noise) {
        d_disturbance.set_noise(*d_known_noise);
    } else {
        d_disturbance.guess_noise(window.slice(0, d_survey.antennas() * d_dictionary.rows()));
    }
}

//! Fits taps for all, and then tries paths in their place for the users who seem to have few.
void Fitter::start_with_taps()
{
    const int users = d_dictionary.users();
    d_diffuse_fitter.fit(d_window, d_survey, std::vector<bool>(users, true), {});
    d_residual = d_diffuse_fitter.residual();
    if (std::find(d_diffuse.begin(), d_diffuse.end(), false) == d_diffuse.end()) {
        return;
    }
    Explained others;
    copy(d_window, d_rest);
    for (int user = 0; user < users; ++user) {
        if (d_diffuse[user]) {
            d_diffuse_fitter.apply(user, d_rest, Store::subtract);
            d_diffuse_fitter.add_to(user, others);
        }
    }
    d_path_fitter.fit(d_rest, others, d_paths);
    bool kept_all = true;
    for (int user = 0; user < users; ++user) {
        if (d_paths[user].crowded) {
            kept_all = kept_all && d_diffuse[user];
            d_paths[user] = {};
            d_diffuse[user] = true;
        }
    }
    if (kept_all) {
        d_residual = d_path_fitter.residual();
    }
}

//! Fits paths for all. Where they turn out crowded, taps take over all but the strongest.
void Fitter::start_with_paths()
{
    d_path_fitter.fit(d_window, {}, d_paths);
    d_residual = d_path_fitter.residual();
    std::transform(d_paths.begin(), d_paths.end(), d_diffuse.begin(),
                   std::mem_fn(&PathFit::crowded));
    if (std::find(d_diffuse.begin(), d_diffuse.end(), true) == d_diffuse.end()) {
        return;
    }
    Explained kept;
    copy(d_window, d_rest);
    for (int user = 0; user < d_dictionary.users(); ++user) {
        PathFit& paths = d_paths[user];
        if (paths.crowded) {
            keep_distinct(paths);
        }
        d_path_fitter.apply(user, paths, d_rest, Store::subtract);
        kept.add(paths);
    }
    survey(d_rest);
    d_diffuse_fitter.fit(d_rest, d_survey, d_diffuse, kept);
    d_residual = d_diffuse_fitter.residual();
}

//! Asks for more than one path does: far above noise, and above what other users leak.
bool Fitter::is_present(const PathFit& paths) const
{
    constexpr double sigmas = 7; // noise alone never passes this
    double excess = 0;
    double power = 0;
    for (int path = 0; path < paths.size(); ++path) {
        excess += paths.significance(path) - d_antennas;
        power += paths.power(path);
    }
    return excess + d_antennas > noise_quantile(d_antennas, sigmas) && power > weakest_user;
}

UserChannel Fitter::result_of(int user, double gain, Span<const float> weights)
{
    PathFit& fit = d_paths[user];
    UserChannel channel;
    if (d_diffuse[user] ? fit.size() > 0 : is_present(fit)) {
        if (d_settings.array == Array::ula) {
            fit_plane_waves(fit, d_settings.element_spacing, weights);
        }
        if (fit.gains.allFinite()) {
            channel.paths = to_channel(d_dictionary, user, fit, gain);
            channel.error = fit.error / (gain * gain);
        }
    }
    if (d_diffuse[user] && d_diffuse_fitter.heard(user)) {
        TapGrid taps = d_diffuse_fitter.to_taps(user, gain);
        const double power =
            energy(view_of(taps.gains.data(), 1, static_cast<int>(taps.gains.size()))) * gain *
            gain / d_antennas;
        if (std::isfinite(power) && (!channel.paths.empty() || power > weakest_user)) {
            channel.taps = std::move(taps);
            channel.error += d_diffuse_fitter.error(user) / (gain * gain);
        }
    }
    return channel;
}

} // namespace gr::otfs::phy::estimation
