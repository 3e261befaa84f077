// SPDX-License-Identifier: GPL-3.0-or-later
#include "equaliser.h"

#include "../math/checks.h"
#include "../math/vectors.h"

#include <array>
#include <numeric>

namespace gr::otfs::phy {
namespace {

constexpr double infinity = std::numeric_limits<double>::infinity();

// A prior this much better than the cells could tell is as good as certain. A better one would
// only amplify rounding when it is taken out again.
constexpr double least_variance = 0.02;
constexpr double unsolved_share = 0.03; // of the noise: what the iterations may leave
constexpr double most_leverage = 0.2;   // only a tiny frame has more, and then it is a poor guess

} // namespace

Equaliser::Equaliser(const Frame& frame, int antennas, Criterion criterion, int max_iterations)
    : d_frame(frame),
      d_criterion(criterion),
      d_max_iterations(require_range("max_iterations", max_iterations, 0, 10000)),
      d_constellation(frame.modulation),
      d_mapper(frame),
      d_sent(frame.users, frame.cells()),
      d_received(antennas, frame.delay_bins)
{
}

std::vector<double> Equaliser::equalise(const Inputs& cells,
                                        SymbolChannel& channel,
                                        const ChannelState& state,
                                        const Beliefs* prior,
                                        const Outputs& symbols,
                                        Cleaning cleaning)
{
    std::vector<double> variances(d_frame.users, infinity);
    d_each.resize(d_frame.users);
    if (state.valid && channel.users() > 0) {
        d_channel = &channel;
        prepare(state, d_criterion == Criterion::lmmse ? prior : nullptr);
        const int width = d_frame.delay_bins;
        d_clean.reshape(cleaning == Cleaning::none ? 0 : d_received.rows, d_frame.cells());
        for (int symbol = 0; symbol < d_frame.doppler_bins; ++symbol) {
            const View sent = d_sent.slice(0, users()).columns(symbol * width, width);
            d_interference = {};
            load(cells, symbol);
            const bool intact = solve(sent);
            if (cleaning != Cleaning::none) {
                if (!intact ||
                    (cleaning == Cleaning::exact && !d_informed && d_interference.rows > 0)) {
                    d_interference = channel.interference(sent);
                }
                const View clean = d_clean.columns(symbol * width, width);
                copy(d_received, clean);
                scale(clean.slice(0, d_interference.rows), d_interference, 1, Store::subtract);
            }
        }
        for (int user = 0; user < users() && d_heard; ++user) {
            const int number = channel.number(user);
            variances[number] = d_diagonals.rows > 0 ? finish_cells(user, symbols[number])
                                                     : finish(user, symbols[number]);
        }
    }
    for (int user = 0; user < d_frame.users; ++user) {
        if (!std::isfinite(variances[user])) {
            variances[user] = infinity;
            d_each[user].clear();
            std::fill(symbols[user].begin(), symbols[user].end(), Complex());
        }
    }
    return variances;
}

void Equaliser::prepare(const ChannelState& state, const Beliefs* prior)
{
    const SymbolChannel& channel = *d_channel;
    d_informed = prior != nullptr;
    d_means = d_informed ? prior->means : d_mapper.pilots();
    d_heard = false;
    d_leverage = d_informed ? std::min(state.leverage, most_leverage) : 0;
    d_noise = (state.noise_variance + state.error) * channel.gain() * channel.gain();
    double strongest = 0;
    for (int user = 0; user < channel.users(); ++user) {
        strongest = std::max(strongest, channel.power(user));
    }
    const double least_loading = CellSolver::least_loading(strongest);
    if (d_informed) {
        d_noise = std::max(d_noise, least_loading); // or the prior would count for nothing
    }
    d_users.clear();
    for (int user = 0; user < channel.users(); ++user) {
        const double least = std::min(1.0, least_variance * d_noise / channel.power(user));
        const double variance =
            d_informed ? std::max(prior->variances[channel.number(user)], least) : 1;
        const double loading = d_criterion == Criterion::lmmse ? d_noise / variance : 0;
        const double extra = least_loading + channel.spilled_power(user);
        d_users.push_back(
            { static_cast<float>(loading), static_cast<float>(extra), variance, 0, 0 });
    }

    const int width = d_frame.delay_bins;
    d_solver.reshape(users(), width);
    for (auto* vector : { &d_prior, &d_matched, &d_residual, &d_update, &d_direction, &d_image }) {
        vector->reshape(users(), width);
    }
    clear(d_inverse_diagonal.reshape(users(), width));
    d_diagonals.reshape(d_mapper.places().size() > 0 ? users() : 0, d_frame.cells());
    d_all_loadings.reshape(d_informed && !prior->each.empty() ? users() : 0, d_frame.cells());
    if (d_all_loadings.rows > 0) {
        spread_loadings(*prior);
    }
}

void Equaliser::spread_loadings(const Beliefs& prior)
{
    const Span<const int> places = d_mapper.places();
    for (int user = 0; user < users(); ++user) {
        const auto noise = static_cast<float>(d_noise);
        const auto least =
            static_cast<float>(std::min(1.0, least_variance * d_noise / d_channel->power(user)));
        Complex* const loadings = d_all_loadings[user];
        std::fill_n(loadings, d_frame.cells(),
                    Complex(noise / least)); // a pilot's, or a known packet's
        const std::vector<float>& variances = prior.each[d_channel->number(user)];
        for (std::size_t i = 0; i < variances.size(); ++i) {
            loadings[places[i]] = noise / std::max(variances[i], least);
        }
        d_users[user].loading = 0;
    }
}

//! (users, delay_bins) times the loadings.
void Equaliser::add_loadings(View out, ConstView in, Store store)
{
    for (int user = 0; user < users(); ++user) {
        if (d_loadings.rows > 0) {
            simd().multiply(out[user], d_loadings.row(user), in.row(user), store);
        } else {
            scale(out.row(user), in.row(user), d_users[user].loading, store);
        }
    }
}

//! Also writes d_matched: the matched filter's output, plus the prior times its loading.
void Equaliser::load(const Inputs& cells, int symbol)
{
    const int width = d_frame.delay_bins;
    const int antennas = d_received.rows;
    for (int antenna = 0; antenna < antennas; ++antenna) {
        scale(d_received.row(antenna), view_of(&cells[antenna][symbol * width], 1, width),
              d_channel->gain());
    }
    d_heard = d_heard || usable_power(energy(d_received) / antennas / width);

    std::array<float, limits::users> diagonal{};
    for (int user = 0; user < users(); ++user) {
        copy(d_means.row(d_channel->number(user)).columns(symbol * width, width),
             d_prior.row(user));
        diagonal[user] = d_users[user].loading + d_users[user].extra_loading;
    }
    d_loadings =
        d_all_loadings.rows > 0 ? d_all_loadings.columns(symbol * width, width) : ConstView();
    add_loadings(d_matched, d_prior, Store::set);
    const int next = std::min(symbol + 1, d_frame.doppler_bins - 1) * width;
    for (int strip = 0; strip < d_channel->strips(); ++strip) {
        const int first = d_channel->first_cell(strip);
        const ConstView responses = d_channel->load(symbol, strip);
        for (const auto& antenna : cells) {
            prefetch(&antenna[next + first], responses.cols);
        }
        const TileWeights& weights = d_channel->weights();
        const ConstView received = d_received.columns(first, responses.cols);
        d_solver.load(
            first, weights.whiten(symbol, first, responses, d_white_responses),
            weights.whiten(symbol, first, received, d_white_cells), diagonal.data(), d_matched,
            d_loadings.rows > 0 ? d_loadings.columns(first, responses.cols) : ConstView());
    }
    scale(d_inverse_diagonal, d_solver.diagonals(), 1, Store::add);
    if (d_diagonals.rows > 0) {
        copy(d_solver.diagonals(), d_diagonals.columns(symbol * width, width));
    }
}

//! Leaves in d_residual the right-hand side for cells that hold no interference from `sent`.
void Equaliser::subtract_interference(ConstView sent)
{
    copy(d_matched, d_residual);
    for (int user = 0; user < users(); ++user) {
        scale(d_residual.row(user), sent.row(user), d_users[user].extra_loading, Store::add);
    }
    d_interference = d_channel->interference(sent);
    if (d_interference.rows > 0) {
        d_channel->subtract_matched(d_interference, d_residual);
    }
}

//! Returns whether d_interference is still intact.
bool Equaliser::solve(View sent)
{
    if (!d_informed) {
        d_solver.solve(d_matched, sent);
    } else {
        // The prior's interference is known, so that only the change's is left to cancel.
        subtract_interference(d_prior);
        d_solver.solve(d_residual, sent);
    }
    if (d_max_iterations > 0 && !cancel_interference(sent)) {
        conjugate_gradients(sent);
        return false;
    }
    return true;
}

// A step costs half of a conjugate-gradient step, and gains some 20 dB where the array separates
// the users well. Returns false where it gains too little, as in deep fades.
bool Equaliser::cancel_interference(View sent)
{
    constexpr double slowest = 0.03; // the share of the error that a step may leave
    constexpr int sampling = 8;      // the diagonal is smooth enough to be sampled
    if (d_informed) {
        copy(sent, d_update);
        scale(d_update, d_prior, 1, Store::subtract);
    }
    double spilled = 0;
    for (int index = 0; index < users(); ++index) {
        User& user = d_users[index];
        const Complex* diagonal = d_solver.diagonals()[index];
        double sum = 0;
        double loaded = 0;
        for (int cell = 0; cell < sent.cols; cell += sampling) {
            const float loading =
                d_loadings.rows > 0 ? d_loadings[index][cell].real() : user.loading;
            loaded += sampling * diagonal[cell].real() * loading;
            sum += sampling * diagonal[cell].real();
        }
        const double shrinkage = d_informed ? 1 - loaded / sent.cols : 1;
        user.enough = std::max(unsolved_share * d_noise * sum * shrinkage, 1e-9 * sent.cols);
        user.change = energy(d_informed ? d_update.row(index) : sent.row(index));
        spilled += user.extra_loading * user.change;
    }
    if (spilled <= unsolved_share / 2 * d_noise * users() * sent.cols) {
        return true;
    }

    for (int iteration = 0; iteration < d_max_iterations; ++iteration) {
        subtract_interference(sent);
        d_solver.solve(d_residual, d_update);
        scale(d_update, sent, 1, Store::subtract);
        bool settled = true;
        for (int index = 0; index < users(); ++index) {
            User& user = d_users[index];
            const double change = energy(d_update.row(index));
            if (!(change <= std::max(slowest * user.change, user.enough))) {
                return false;
            }
            // The next step would shrink as this one did; the factor 2 is a margin.
            settled = settled && change * std::min(1.0, 2 * change / user.change) <= user.enough;
            user.change = change;
        }
        scale(sent, d_update, 1, Store::add);
        if (settled) {
            break;
        }
    }
    return true;
}

void Equaliser::conjugate_gradients(View sent)
{
    // d_residual is the gradient: the normal equations' residual, negated.
    d_channel->apply_normal(sent, d_received, d_residual);
    add_loadings(d_residual, sent, Store::add);
    add_loadings(d_residual, d_prior, Store::subtract);

    // `remaining` is near the received energy that the solution still misplaces.
    const double tolerance =
        std::max(unsolved_share / 3 * d_noise * users(), 1e-9 * d_received.rows) * sent.cols;
    double previous = 0;
    float step = 1;
    for (int iteration = 0;; ++iteration) {
        d_solver.solve(d_residual, d_update);
        const double remaining = real_dot(d_update, d_residual);
        if (iteration > 0) {
            scale(d_update, d_direction, static_cast<float>(remaining / previous), Store::add);
        }
        std::swap(d_update, d_direction);
        if (!(remaining > tolerance) || iteration == d_max_iterations) {
            // The step length changes little, so the last step needs no transform.
            scale(sent, d_direction, remaining > tolerance ? 0 : std::min(step, 1.0F),
                  Store::subtract);
            return;
        }
        d_channel->apply_normal(d_direction, {}, d_image);
        add_loadings(d_image, d_direction, Store::add);
        step = static_cast<float>(remaining / real_dot(d_direction, d_image));
        scale(sent, d_direction, step, Store::subtract);
        scale(d_residual, d_image, step, Store::subtract);
        previous = remaining;
    }
}

//! Takes the prior out of one user's solution, writes its symbols, and returns their variance.
double Equaliser::finish(int user, Span<Complex> symbols)
{
    // Every symbol is spread over all cells, so all share the cells' mean error.
    const Complex* diagonal = d_inverse_diagonal[user];
    const double inverse_gain =
        std::accumulate(diagonal, diagonal + d_frame.delay_bins, Complex()).real() /
        static_cast<double>(d_frame.cells());
    // A channel that was fitted to the prior also leans toward it.
    const double shrinkage =
        std::max(1 - d_users[user].loading * inverse_gain, 1e-6) * (1 - d_leverage);
    const View sent = d_sent.row(user);
    if (d_informed) {
        scale(sent, d_means.row(d_channel->number(user)), static_cast<float>(1 - shrinkage),
              Store::subtract);
    }
    d_mapper.to_symbols(sent.data, symbols);
    const View row = view_of(symbols.data(), 1, d_frame.data_cells());
    scale(row, row, static_cast<float>(1 / shrinkage));
    if (!std::isfinite(energy(row))) {
        return infinity;
    }
    // The symbols also show errors of which the formula knows nothing.
    return d_constellation.measure_noise(symbols, d_noise * inverse_gain / shrinkage);
}

//! The same where each symbol has its own cell, and so its own error.
double Equaliser::finish_cells(int user, Span<Complex> symbols)
{
    constexpr float least_shrinkage = 1e-4F; // a cell that tells less is as good as erased
    const int number = d_channel->number(user);
    const Span<const int> places = d_mapper.places();
    const auto noise = static_cast<float>(d_noise);
    const auto kept = static_cast<float>(1 - d_leverage);
    const Complex* const sent = d_sent[user];
    const Complex* const errors = d_diagonals[user];
    const Complex* const means = d_means[number];
    const Complex* const loadings = d_all_loadings.rows > 0 ? d_all_loadings[user] : nullptr;
    const float common = d_users[user].loading;
    std::vector<float>& variances = d_each[number];
    variances.resize(places.size());
    double sum = 0;
    for (std::size_t i = 0; i < places.size(); ++i) {
        const int cell = places[i];
        const float error = errors[cell].real();
        const float loading = loadings != nullptr ? loadings[cell].real() : common;
        const float gain = 1 / (std::max(1 - loading * error, least_shrinkage) * kept);
        symbols[i] = sent[cell] * gain;
        if (d_informed) {
            symbols[i] += means[cell] * (1 - gain);
        }
        sum += variances[i] = error * noise * gain;
    }
    const bool finite = std::isfinite(energy(view_of(symbols.data(), 1, d_frame.data_cells())));
    return finite ? sum / static_cast<double>(places.size()) : infinity;
}

} // namespace gr::otfs::phy
