// SPDX-License-Identifier: GPL-3.0-or-later
#include "equaliser.h"

#include "../math/checks.h"
#include "../math/vectors.h"

#include <array>

namespace gr::otfs::phy {
namespace {

// A prior this much better than the cells could tell is as good as certain. A better one would
// only amplify rounding when it is taken out again.
constexpr double least_variance = 0.02;
constexpr double unsolved_share = 0.03; // of the noise: what the iterations may leave
constexpr double most_leverage = 0.2;   // only a tiny frame has more, and then it is a poor guess

} // namespace

Equaliser::Equaliser(const Frame& frame, int antennas, Criterion criterion, int max_iterations)
    : d_frame(criterion == Criterion::ls ? frame.validated_for_receiver(antennas) : frame),
      d_criterion(criterion),
      d_max_iterations(require_range("max_iterations", max_iterations, 0, 10000)),
      d_waveform(WaveformModel::of(frame)),
      d_modem(frame),
      d_users(frame.users),
      d_extra_loadings(frame.users),
      d_sent(frame.users, frame.cells())
{
}

void Equaliser::detect(const Inputs& cells, Csi& csi, const Beliefs& prior, Detection& out)
{
    d_channel = &csi.channel();
    std::array<bool, limits::users> detected{};
    if (users() > 0) {
        prepare(csi.state(), prior);
        const int width = d_frame.delay_bins;
        for (int first = 0; first < d_frame.cells(); first += d_received.cols) {
            for (int column = 0; column < d_received.cols; column += width) {
                load(cells, first, column);
            }
            solve(cells, first);
        }
        for (int user = 0; user < users(); ++user) {
            detected[d_channel->number(user)] = finish(user, prior, out);
        }
    }
    for (int user = 0; user < d_frame.users; ++user) {
        if (!detected[user]) {
            out.set_absent(user);
        }
    }
}

void Equaliser::prepare(const ChannelState& state, const Beliefs& prior)
{
    const SymbolChannel& channel = *d_channel;
    d_informed = takes_prior() && prior.informed();
    d_means = d_informed ? prior.cells() : prior.pilots();
    d_leverage = d_informed ? std::min(state.leverage, most_leverage) : 0;
    d_noise = (state.noise_variance + state.error()) * channel.gain() * channel.gain();
    double strongest = 0;
    for (int user = 0; user < users(); ++user) {
        strongest = std::max(strongest, channel.power(user));
    }
    const double least_loading = CellSolver::least_loading(strongest);
    if (d_informed) {
        d_noise = std::max(d_noise, least_loading); // or the prior would count for nothing
    }
    const auto noise = static_cast<float>(takes_prior() ? d_noise : 0);
    for (int index = 0; index < users(); ++index) {
        User& user = d_users[index];
        const auto least =
            static_cast<float>(std::min(1.0, least_variance * d_noise / channel.power(index)));
        d_waveform->to_cell_variances(prior.variances(channel.number(index)), user.loadings);
        array_of(user.loadings) = noise / array_of(user.loadings).max(std::max(least, 1e-30F));
        user.errors.resize(d_frame.cells());
        d_extra_loadings[index] = static_cast<float>(least_loading + channel.spilled_power(index));
    }

    const int width = channel.coupled() ? d_frame.cells() : d_frame.delay_bins;
    d_received.reshape(channel.antennas(), width);
    d_solver.reshape(users(), width);
    for (auto* vector : { &d_loadings, &d_prior, &d_residual, &d_update, &d_direction, &d_image }) {
        vector->reshape(users(), width);
    }
    for (int user = 0; user < users(); ++user) {
        std::fill_n(d_loadings[user], width, d_users[user].loadings[0]);
    }
}

//! Cell by cell, `in` times the loadings.
void Equaliser::add_loadings(View out, ConstView in, Store store)
{
    for (int user = 0; user < users(); ++user) {
        simd().multiply(out[user], d_loadings.row(user), in.row(user), store);
    }
}

//! Solves the cells of the symbol at `column` of the block that begins at cell `first`.
void Equaliser::load(const Inputs& cells, int first, int column)
{
    const int width = d_frame.delay_bins;
    const int start = first + column;
    const int symbol = start / width;
    const int antennas = d_channel->antennas();
    for (int user = 0; user < users(); ++user) {
        if (const Variances& loadings = d_users[user].loadings; loadings.size() > 1) {
            std::copy_n(&loadings[start], width, d_loadings[user] + column);
        }
    }
    const TileWeights& weights = d_channel->weights();
    ConstView white{};
    if (!weights.empty()) {
        for (int antenna = 0; antenna < antennas; ++antenna) {
            std::copy_n(&cells[antenna][start], width, d_received[antenna]);
        }
        white = weights.whiten(symbol, 0, d_received.columns(0, width), d_white_cells);
    }
    // NOLINTBEGIN(*-member-init): the rows in use are set for each strip
    std::array<const Complex*, limits::antennas> received;
    std::array<const Complex*, limits::users> priors;
    std::array<float*, limits::users> errors;
    // NOLINTEND(*-member-init)
    const int next = std::min(symbol + 1, d_frame.doppler_bins - 1) * width;
    for (int strip = 0; strip < d_channel->strips(); ++strip) {
        const int cell = d_channel->first_cell(strip);
        const ConstView responses = d_channel->load(symbol, strip);
        for (int antenna = 0; antenna < antennas; ++antenna) {
            received[antenna] =
                weights.empty() ? &cells[antenna][start + cell] : white[antenna] + cell;
            prefetch(&cells[antenna][next + cell], responses.cols);
        }
        for (int user = 0; user < users(); ++user) {
            priors[user] = d_means[d_channel->number(user)] + start + cell;
            errors[user] = &d_users[user].errors[start + cell];
        }
        d_solver.load(column + cell, weights.whiten(symbol, cell, responses, d_white_responses),
                      { received.data(), d_channel->gain(), priors.data(),
                        d_loadings.columns(column + cell, responses.cols), d_extra_loadings.data(),
                        errors.data() },
                      block(first));
    }
}

void Equaliser::take_prior(int first)
{
    for (int user = 0; user < users(); ++user) {
        copy(d_means.row(d_channel->number(user)).columns(first, d_prior.cols), d_prior.row(user));
    }
}

//! Leaves in d_update the step to the solution for cells that hold no interference from `sent`.
void Equaliser::step_from(ConstView sent)
{
    const ConstView spilled = d_channel->weighed_interference(sent);
    for (int strip = 0; strip < d_channel->strips(); ++strip) {
        d_solver.solve_again(d_channel->first_cell(strip), d_channel->responses(strip), spilled,
                             d_extra_loadings.data(), sent, d_update);
    }
}

//! Adds the interference between cells to the solutions of load().
void Equaliser::solve(const Inputs& cells, int first)
{
    const View sent = block(first);
    if (d_informed) {
        take_prior(first);
    }
    if (d_channel->coupled()) { // cancelling cannot move a symbol's end back from its successor
        if (d_informed && d_max_iterations > 0) {
            copy(d_prior, sent);
        }
        conjugate_gradients(cells, first);
        return;
    }
    if (d_informed) {
        // The prior's interference is known, so that only the change's is left to cancel.
        step_from(d_prior);
        copy(d_prior, sent);
        scale(sent, d_update, 1, Store::add);
    }
    if (d_max_iterations > 0 && !cancel_interference(sent, first)) {
        conjugate_gradients(cells, first);
    }
}

// A step costs half of a conjugate-gradient step, and gains some 20 dB where the array separates
// the users well. Returns false where it gains too little, as in deep fades.
bool Equaliser::cancel_interference(View sent, int first)
{
    constexpr double slowest = 0.03; // the share of the error that a step may leave
    constexpr int sampling = 8;      // the diagonal is smooth enough to be sampled
    double spilled = 0;
    for (int index = 0; index < users(); ++index) {
        User& user = d_users[index];
        const float* diagonal = &user.errors[first];
        float sum = 0;
        float loaded = 0;
        for (int cell = 0; cell < sent.cols; cell += sampling) {
            loaded += sampling * diagonal[cell] * d_loadings[index][cell].real();
            sum += sampling * diagonal[cell];
        }
        const double shrinkage = d_informed ? 1 - static_cast<double>(loaded) / sent.cols : 1;
        user.enough = std::max(unsolved_share * d_noise * sum * shrinkage, 1e-9 * sent.cols);
        user.change = energy(d_informed ? d_update.row(index) : sent.row(index));
        spilled += d_extra_loadings[index] * user.change;
    }
    if (spilled <= unsolved_share / 2 * d_noise * users() * sent.cols) {
        return true;
    }

    for (int iteration = 0; iteration < d_max_iterations; ++iteration) {
        step_from(sent);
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

void Equaliser::conjugate_gradients(const Inputs& cells, int first)
{
    const View sent = block(first);
    take_prior(first);
    for (int antenna = 0; antenna < d_received.rows; ++antenna) {
        scale(d_received.row(antenna), view_of(&cells[antenna][first], 1, sent.cols),
              d_channel->gain());
    }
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

//! Takes the prior out of one user's solution, and writes its symbols. False if they are not
//! finite.
bool Equaliser::finish(int user, const Beliefs& prior, Detection& out)
{
    constexpr float least_shrinkage = 1e-4F; // a symbol that tells less is as good as erased
    const int number = d_channel->number(user);
    const Span<Complex> symbols = out.symbols[number];
    const Span<Complex> grid(d_sent[user], d_frame.cells());
    d_modem.cells_to_grid(grid, grid);
    d_waveform->extract(grid.data(), symbols.data());

    Variances& variances = out.variances[number];
    d_waveform->to_symbol_variances(d_users[user].errors, variances);
    d_waveform->to_symbol_variances(d_users[user].loadings, d_gains);
    d_gains.resize(variances.size(), d_gains[0]);
    d_prior_weights.resize(variances.size());
    auto errors = array_of(variances);
    auto gains = array_of(d_gains);
    // A channel that was fitted to the prior pulls the solution toward it as well.
    gains =
        ((1 - gains * errors).max(least_shrinkage) * static_cast<float>(1 - d_leverage)).inverse();
    errors = (errors * gains * static_cast<float>(d_noise)).max(Constellation::least_noise);
    scale_each(symbols, symbols.data(), d_gains, Store::set);
    if (d_informed) {
        array_of(d_prior_weights) = 1 - gains;
        scale_each(symbols, prior.symbols()[number], d_prior_weights, Store::add);
    }
    if (!std::isfinite(energy(view_of(symbols.data(), 1, d_frame.data_cells())))) {
        return false;
    }

    // The symbols also show errors of which the formula knows nothing.
    const auto factor = static_cast<float>(
        Constellation(prior.modulation(number)).measure_noise_factor(symbols, as_noise(variances)));
    // Errors that a prior has shaped lie near the constellation, and so look smaller than they are.
    errors *= d_informed ? std::max(factor, 1.0F) : factor;
    return std::isfinite(factor);
}

} // namespace gr::otfs::phy
