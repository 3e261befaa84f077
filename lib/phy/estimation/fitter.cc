// SPDX-License-Identifier: GPL-3.0-or-later
#include "fitter.h"

#include "../math/vectors.h"
#include "dense.h"

#include <array>

namespace gr::otfs::phy::estimation {
namespace {

// With Limits::max_paths, these bound the cost of a frame.
constexpr int max_rounds = 12;
constexpr int max_steps = 4;

constexpr int many_paths = 10; // with more, the multipath may be dense

int count_paths(const std::vector<PathFit>& users)
{
    int count = 0;
    for (const auto& echoes : users) {
        count += echoes.size();
    }
    return count;
}

double mean_doppler(const PathFit& echoes)
{
    double moment = 0;
    double total = 1e-30;
    for (int path = 0; path < echoes.size(); ++path) {
        moment += echoes.power(path) * echoes.places[path].doppler;
        total += echoes.power(path);
    }
    return moment / total;
}

} // namespace

Fitter::Fitter(Sounding sounding, int antennas, const Limits& limits)
    : d_sounding(std::move(sounding)),
      d_antennas(antennas),
      d_limits(limits),
      d_search(d_sounding, antennas),
      d_disturbance(d_sounding, limits.data_leaks),
      d_window(antennas * d_sounding.rows(), d_sounding.columns()),
      d_residual(d_window.rows, d_window.cols)
{
    // Most of a small window must stay free, or the noise could not be measured.
    const int room = d_sounding.rows() * d_sounding.columns() / (4 * d_sounding.users());
    d_limits.max_paths = std::clamp(room, 1, limits.max_paths);
}

void Fitter::observe(int antenna, ConstView cells)
{
    d_sounding.observe(cells, d_window.slice(antenna * d_sounding.rows(), d_sounding.rows()));
}

void Fitter::fit(std::vector<PathFit>& users)
{
    const auto any = [&](bool dense) {
        return std::any_of(users.begin(), users.end(), [=](const PathFit& echoes) {
            return echoes.dense == dense && echoes.size() > 0;
        });
    };
    update_residual(users);
    d_disturbance.reset(d_residual);
    d_unsettled.assign(users.size(), false);
    if (!any(true)) {
        find_paths(users);
    }
    // The second sweep sees the noise, and the other users, as the first has left them.
    for (int sweep = 0; sweep < 2 && d_limits.dense; ++sweep) {
        for (int user = 0; user < d_sounding.users(); ++user) {
            PathFit& echoes = users[user];
            if (echoes.dense || d_unsettled[user] || echoes.size() > many_paths) {
                try_dense(user, echoes);
            }
        }
        if (!any(true)) {
            return;
        }
        d_disturbance.update(d_residual, users);
    }
    if (any(true) && any(false)) {
        update_residual(users);
        refine(users);
    }
}

void Fitter::try_dense(int user, PathFit& echoes)
{
    // Mallows' estimate of the error is the misfit plus twice the values that were fitted. Here
    // they count a little more, since a grid predicts less well outside the window.
    const auto risk = [&](const PathFit& fitted) {
        return d_disturbance.weighted_energy(d_residual) + 2.5 * d_antennas * fitted.freedom;
    };
    const double before = risk(echoes);
    apply(user, echoes, d_residual, Store::add);
    PathFit grid =
        fit_dense(d_sounding, user, d_residual, d_disturbance.weights(), mean_doppler(echoes));
    apply(user, grid, d_residual, Store::subtract);
    if (echoes.dense || risk(grid) < before) {
        echoes = std::move(grid);
    } else {
        apply(user, grid, d_residual, Store::add);
        apply(user, echoes, d_residual, Store::subtract);
    }
}

void Fitter::apply(int user, const PathFit& echoes, View window, Store store)
{
    std::vector<PathFit> alone(d_sounding.users());
    constexpr int batch = 32; // a grid's paths all at once would need megabytes
    for (int first = 0; first < echoes.size(); first += batch) {
        const int count = std::min(batch, echoes.size() - first);
        alone[user].places.assign(echoes.places.begin() + first,
                                  echoes.places.begin() + first + count);
        alone[user].gains = echoes.gains.middleRows(first, count);
        build_atoms(alone);
        simd().product(window, d_amplitudes, d_delay_atoms.slice(0, count, 2), store);
    }
}

void Fitter::find_paths(std::vector<PathFit>& users)
{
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
        refine(users);
        if (count_paths(users) <= before) {
            break;
        }
    }
}

void Fitter::build_atoms(const std::vector<PathFit>& users)
{
    const int paths = count_paths(users);
    const int rows = d_sounding.rows();
    d_doppler_atoms.reshape(2 * paths, rows);
    d_delay_atoms.reshape(2 * paths, d_window.cols);
    d_amplitudes.reshape(d_window.rows, paths);
    int first = 0;
    for (int user = 0; user < d_sounding.users(); ++user) {
        const PathFit& echoes = users[user];
        d_sounding.doppler_atoms(echoes.places,
                                 d_doppler_atoms.slice(2 * first, 2 * echoes.size()));
        d_sounding.delay_atoms(user, echoes.places,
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

void Fitter::update_residual(const std::vector<PathFit>& users)
{
    build_atoms(users);
    const int rows = d_sounding.rows();
    for (int first = 0; first < d_window.rows; first += rows) {
        copy(d_window.slice(first, rows), d_residual.slice(first, rows));
        simd().product(d_residual.slice(first, rows), d_amplitudes.slice(first, rows),
                       d_delay_atoms.slice(0, d_amplitudes.cols, 2), Store::subtract);
    }
}

int Fitter::propose(std::vector<PathFit>& users)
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
    d_unsettled.assign(users.size(), false);
    for (const auto& peak : d_search.find(d_amplitudes, atoms, d_disturbance.weights(), least)) {
        if (peak.significance > 2 * least) {
            d_unsettled[peak.user] = true;
        }
        PathFit& echoes = users[peak.user];
        if (echoes.size() < d_limits.max_paths) {
            echoes.places.push_back(peak.place);
            echoes.gains.conservativeResize(echoes.size(), d_antennas);
            echoes.gains.bottomRows(1).setZero();
            ++added;
        }
    }
    return added;
}

// The users' signals are nearly orthogonal, so each steps on its own, against one residual.
void Fitter::refine(std::vector<PathFit>& users)
{
    for (int iteration = 0; iteration < max_steps; ++iteration) {
        double progress = 0;
        int first = 0;
        for (auto& echoes : users) {
            const int count = echoes.size();
            if (count > 0 && !echoes.dense) {
                progress = std::max(progress, step(echoes, linearise(first, count)));
                keep_in_range(echoes);
                prune(echoes, 0.7 * d_search.threshold());
            }
            first += count;
        }
        update_residual(users);

        // A step leaves about a hundredth of its progress still to be made.
        const bool settled = progress < 3 * d_search.threshold();
        if (iteration == 0 || settled || iteration == max_steps - 1) {
            const double before = d_disturbance.noise_variance();
            d_disturbance.update(d_residual, users);
            if (settled && d_disturbance.noise_variance() > before / 1.5) {
                return;
            }
        }
    }
}

Linearisation Fitter::linearise(int first, int count)
{
    const int rows = d_sounding.rows();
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

void Fitter::keep_in_range(PathFit& echoes) const
{
    const double margin = d_sounding.delay_margin() + 0.5;
    const double fastest = d_sounding.max_doppler() + 0.5;
    for (auto& place : echoes.places) {
        place.delay = std::clamp(place.delay, -margin, d_sounding.frame().guard_delay + margin);
        place.doppler = std::clamp(place.doppler, -fastest, fastest);
    }
}

} // namespace gr::otfs::phy::estimation
