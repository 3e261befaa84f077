// SPDX-License-Identifier: GPL-3.0-or-later
#include "path_fitter.h"

#include "../math/vectors.h"
#include "crowd.h"

#include <array>

namespace gr::otfs::phy::estimation {
namespace {

// With Limits::max_paths, these bound the cost of a frame.
constexpr int max_rounds = 12;
constexpr int rounds_before_taps = 3; // paths that can be told apart rarely need more
constexpr int max_steps = 4;

int count_paths(const std::vector<PathFit>& users)
{
    int count = 0;
    for (const auto& echoes : users) {
        count += echoes.size();
    }
    return count;
}

} // namespace

PathFitter::PathFitter(Dictionary& dictionary,
                       Disturbance& disturbance,
                       int antennas,
                       const Limits& limits)
    : d_dictionary(dictionary),
      d_disturbance(disturbance),
      d_antennas(antennas),
      d_limits(limits),
      d_search(dictionary, antennas),
      d_residual(antennas * dictionary.rows(), dictionary.columns())
{
    // Most of a small window must stay free, or the noise could not be measured.
    const int room = dictionary.rows() * dictionary.columns() / (4 * dictionary.users());
    d_limits.max_paths = std::clamp(room, 1, limits.max_paths);
}

void PathFitter::fit(ConstView window, const Explained& others, std::vector<PathFit>& users)
{
    d_window = window;
    d_others = others;
    update_residual(users);
    d_disturbance.reset(d_residual);
    d_search.observe(d_window);
    if (count_paths(users) > 0) {
        refine(users);
    }
    for (int round = 0; round < max_rounds; ++round) {
        const int before = count_paths(users);
        if (propose(users) == 0) {
            break;
        }
        build_atoms(users); // new paths have no gain yet, so the residual stands
        if (d_limits.gives_up && give_up(users, round)) {
            step_all(users); // enough to part a cluster's strongest path from the rest
            return;
        }
        if (!refine(users, d_limits.gives_up && before == 0)) {
            for (PathFit& user : users) {
                user = {};
                user.crowded = true;
            }
            return;
        }
        if (count_paths(users) <= before) {
            break;
        }
    }
}

void PathFitter::follow(ConstView window, std::vector<PathFit>& users)
{
    d_window = window;
    update_residual(users);
    step_all(users);
}

//! Once one user is crowded, taps are fitted anyway, so all who have new paths take that way.
bool PathFitter::give_up(std::vector<PathFit>& users, int round) const
{
    const auto grew = [](const PathFit& user) { return user.size() > user.covariance.rows(); };
    const auto crowded = [&](const PathFit& user) {
        return grew(user) && (has_crowd(user) || user.size() == d_limits.max_paths ||
                              round == rounds_before_taps);
    };
    if (std::none_of(users.begin(), users.end(), crowded)) {
        return false;
    }
    for (PathFit& user : users) {
        user.crowded = user.crowded || grew(user);
    }
    return true;
}

void PathFitter::apply(int user, const PathFit& paths, View window, Store store)
{
    std::vector<PathFit> alone(d_dictionary.users());
    alone[user] = paths;
    build_atoms(alone);
    simd().product(window, d_amplitudes, d_delay_atoms.slice(0, paths.size(), 2), store);
}

void PathFitter::build_atoms(const std::vector<PathFit>& users)
{
    const int paths = count_paths(users);
    const int rows = d_dictionary.rows();
    d_doppler_atoms.reshape(2 * paths, rows);
    d_delay_atoms.reshape(2 * paths, d_residual.cols);
    d_amplitudes.reshape(d_residual.rows, paths);
    int first = 0;
    for (int user = 0; user < d_dictionary.users(); ++user) {
        const PathFit& echoes = users[user];
        d_dictionary.doppler_atoms(echoes.places,
                                   d_doppler_atoms.slice(2 * first, 2 * echoes.size()));
        d_dictionary.delay_atoms(user, echoes.places,
                                 d_delay_atoms.slice(2 * first, 2 * echoes.size()));
        for (int path = 0; path < echoes.size(); ++path, ++first) {
            const Complex* atom = d_doppler_atoms[2 * first];
            for (int antenna = 0; antenna < d_antennas; ++antenna) {
                const Complex gain(echoes.gains(path, antenna));
                for (int row = 0; row < rows; ++row) {
                    d_amplitudes[antenna * rows + row][first] = gain * atom[row];
                }
            }
        }
    }
}

void PathFitter::update_residual(const std::vector<PathFit>& users)
{
    build_atoms(users);
    const int rows = d_dictionary.rows();
    for (int first = 0; first < d_window.rows; first += rows) {
        copy(d_window.slice(first, rows), d_residual.slice(first, rows));
        simd().product(d_residual.slice(first, rows), d_amplitudes.slice(first, rows),
                       d_delay_atoms.slice(0, d_amplitudes.cols, 2), Store::subtract);
    }
}

int PathFitter::propose(std::vector<PathFit>& users)
{
    double least = d_search.threshold();
    for (const auto& echoes : users) {
        if (echoes.size() > 0) {
            least =
                std::max(least, d_limits.weakest_path * d_antennas * echoes.size() / echoes.error);
        }
    }
    int added = 0;
    const ConstView atoms = d_delay_atoms.slice(0, d_amplitudes.cols, 2);
    for (const auto& peak : d_search.find(d_amplitudes, atoms, d_disturbance.weights(), least)) {
        PathFit& echoes = users[peak.user];
        if (echoes.size() < d_limits.max_paths && !echoes.crowded) {
            echoes.places.push_back(peak.place);
            echoes.gains.conservativeResize(echoes.size(), d_antennas);
            echoes.gains.bottomRows(1).setZero();
            ++added;
        }
    }
    return added;
}

// The users' signals are nearly orthogonal, so each steps on its own, against one residual.
// Returns how much the step should have lowered the cost, for the user that gained most.
double PathFitter::step_all(std::vector<PathFit>& users, Skew* skew)
{
    double progress = 0;
    int first = 0;
    for (auto& echoes : users) {
        const int count = echoes.size();
        if (count > 0) {
            progress = std::max(progress, step(echoes, linearise(first, count), skew));
            keep_in_range(echoes);
            prune(echoes, d_search.threshold());
        }
        first += count;
    }
    update_residual(users);
    return progress;
}

//! Returns false, after one step, if it watches for skew and finds it.
bool PathFitter::refine(std::vector<PathFit>& users, bool watch_skew)
{
    Skew skew(d_antennas);
    for (int iteration = 0; iteration < max_steps; ++iteration) {
        // A step leaves about a hundredth of its progress still to be made.
        const bool settled = step_all(users, watch_skew && iteration == 0 ? &skew : nullptr) <
                             3 * d_search.threshold();
        if (skew.found()) {
            return false;
        }
        if (iteration == 0 || settled || iteration == max_steps - 1) {
            const double before = d_disturbance.noise_variance();
            Explained explained = d_others;
            for (const PathFit& user : users) {
                explained.add(user);
            }
            d_disturbance.update(d_residual, explained);
            if (settled && d_disturbance.noise_variance() > before / 1.5) {
                break;
            }
        }
    }
    return true;
}

Linearisation PathFitter::linearise(int first, int count)
{
    const int rows = d_dictionary.rows();
    const ConstView doppler_atoms = d_doppler_atoms.slice(2 * first, 2 * count);
    const ConstView delay_atoms = d_delay_atoms.slice(2 * first, 2 * count);
    simd().product(d_weighted_atoms.reshape(2 * count, rows), doppler_atoms,
                   d_disturbance.weights(), Store::set);
    simd().correlate(d_doppler_gram.reshape(2 * count, 2 * count), d_weighted_atoms, doppler_atoms);
    simd().correlate(d_delay_gram.reshape(2 * count, 2 * count), delay_atoms, delay_atoms);

    simd().correlate(d_projections.reshape(2 * count, d_residual.rows), delay_atoms, d_residual);

    // Each unknown's signal is an outer product, so inner products factor.
    struct Factors {
        int doppler;
        int delay;
    };
    std::vector<Factors> unknowns;
    for (const auto order : std::array<Factors, 3>{ { { 0, 0 }, { 0, 1 }, { 1, 0 } } }) {
        for (int path = 0; path < count; ++path) {
            unknowns.push_back({ 2 * path + order.doppler, 2 * path + order.delay });
        }
    }
    const int size = 3 * count;
    Linearisation problem{ Eigen::MatrixXcd(size, size), Eigen::MatrixXcd(size, d_antennas) };
    for (int j = 0; j < size; ++j) {
        const auto [doppler, delay] = unknowns[j];
        for (int i = 0; i < size; ++i) {
            problem.gram(i, j) = d_doppler_gram[doppler][unknowns[i].doppler] *
                                 d_delay_gram[delay][unknowns[i].delay];
        }
        const auto by_antenna = view_of(d_projections[delay], d_antennas, rows);
        for (int antenna = 0; antenna < d_antennas; ++antenna) {
            Complex sum;
            for (int row = 0; row < rows; ++row) {
                sum += d_weighted_atoms[doppler][row] * by_antenna[antenna][row];
            }
            problem.correlations(j, antenna) = std::conj(sum);
        }
    }
    return problem;
}

void PathFitter::keep_in_range(PathFit& echoes) const
{
    const double margin = d_dictionary.delay_margin() + 0.5;
    const double fastest = d_dictionary.max_doppler() + 0.5;
    for (auto& place : echoes.places) {
        place.delay = std::clamp(place.delay, -margin, d_dictionary.frame().guard_delay + margin);
        place.doppler = std::clamp(place.doppler, -fastest, fastest);
    }
}

} // namespace gr::otfs::phy::estimation
