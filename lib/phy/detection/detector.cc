// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/phy/constellation.h>
#include <gnuradio/otfs/phy/detector.h>
#include <gnuradio/otfs/phy/modem.h>
#include <gnuradio/otfs/phy/pilot.h>

#include "../channel/symbol_channel.h"
#include "../math/checks.h"
#include "../math/vectors.h"
#include "../waveform/pilot_cells.h"

#include <array>
#include <numeric>

namespace gr::otfs::phy {

// Inside, cells and gains are scaled so that the estimate predicts cells of unit power.
class Detector::State
{
public:
    State(const Frame& frame, int antennas, Criterion criterion, int max_iterations)
        : d_frame(frame),
          d_criterion(criterion),
          d_max_iterations(require_range("max_iterations", max_iterations, 0, 10000)),
          d_constellation(frame.modulation),
          d_modem(frame),
          d_channel(frame, antennas),
          d_pilots(pilot_cells(frame, d_modem)),
          d_sent(frame.users, frame.cells()),
          d_grid(frame.cells()),
          d_received(antennas, frame.delay_bins)
    {
    }

    std::vector<double>
    detect(const Inputs& cells, const Estimate& estimate, const Outputs& symbols)
    {
        require_shape("cells", cells, d_received.rows, d_frame.cells());
        require_shape("symbols", symbols, d_frame.users, d_frame.data_cells());
        validate(estimate.channels, d_frame, d_received.rows);
        require_range("noise_variance", estimate.noise_variance, 0.0, 1e38);

        std::vector<double> variances(d_frame.users, std::numeric_limits<double>::infinity());
        if (estimate.valid && prepare(estimate)) {
            for (int symbol = 0; symbol < d_frame.doppler_bins; ++symbol) {
                load(cells, symbol);
                invert_gram_matrices(cells, std::min(symbol + 1, d_frame.doppler_bins - 1));
                solve(d_sent.slice(0, users())
                          .columns(symbol * d_frame.delay_bins, d_frame.delay_bins));
            }
            for (int index = 0; index < users() && d_heard; ++index) {
                variances[d_present[index]] = finish(index, symbols[d_present[index]]);
            }
        }
        for (int user = 0; user < d_frame.users; ++user) {
            if (!std::isfinite(variances[user])) {
                variances[user] = std::numeric_limits<double>::infinity();
                std::fill(symbols[user].begin(), symbols[user].end(), Complex());
            }
        }
        return variances;
    }

private:
    int users() const { return static_cast<int>(d_present.size()); }

    //! Returns false if no user is present.
    bool prepare(const Estimate& estimate)
    {
        double received_power = estimate.noise_variance;
        for (const auto& channel : estimate.channels) {
            received_power += power(channel);
        }
        if (!usable_power(received_power)) {
            return false;
        }
        d_heard = false;
        std::vector<const Channel*> channels;
        double strongest = 0;
        d_present.clear();
        for (int user = 0; user < d_frame.users; ++user) {
            const double user_power = power(estimate.channels[user]) / received_power;
            if (usable_power(user_power)) {
                d_present.push_back(user);
                channels.push_back(&estimate.channels[user]);
                strongest = std::max(strongest, user_power);
            }
        }
        d_gain = static_cast<float>(1 / std::sqrt(received_power));
        d_noise = estimate.noise_variance / received_power;
        // The least loading that single precision needs when two users cannot be told apart.
        d_least_loading = 1e-6 * strongest * d_received.rows;
        d_loading = static_cast<float>(d_criterion == Criterion::lmmse ? d_noise : 0);
        d_channel.prepare(channels, d_gain, estimate.noise_variance);

        const int width = d_frame.delay_bins;
        d_inverse_gram.reshape(users() * users(), width);
        for (auto* vector :
             { &d_prior, &d_matched, &d_residual, &d_update, &d_direction, &d_image }) {
            vector->reshape(users(), width);
        }
        clear(d_inverse_diagonal.reshape(users(), width));
        return users() > 0;
    }

    void load(const Inputs& cells, int symbol)
    {
        const int width = d_frame.delay_bins;
        const int first = symbol * width;
        d_channel.load_symbol(symbol);
        for (int antenna = 0; antenna < d_received.rows; ++antenna) {
            scale(d_received.row(antenna), view_of(cells[antenna].data() + first, 1, width),
                  d_gain);
        }
        d_heard = d_heard || usable_power(energy(d_received) / d_received.rows / width);
        // The pilots are the mean of what was sent.
        for (int index = 0; index < users(); ++index) {
            scale(d_prior.row(index), d_pilots.row(d_present[index]).columns(first, width),
                  d_loading);
        }
    }

    //! Also writes d_matched, the matched filter's output plus the prior.
    void invert_gram_matrices(const Inputs& cells, int next_symbol)
    {
        const int size = users();
        const int antennas = d_received.rows;
        const int strip = 32 * std::max(1, 64 / (size * antennas)); // fits the first-level cache
        const auto response = [&](int user) {
            return d_responses.slice(user * antennas, antennas);
        };
        std::array<float, limits::users> diagonal{};
        for (int i = 0; i < size; ++i) {
            diagonal[i] = d_loading + extra_loading(i);
        }
        copy(d_prior, d_matched);
        for (int first = 0; first < d_received.cols; first += strip) {
            const int width = std::min(strip, d_received.cols - first);
            const auto gram = d_inverse_gram.columns(first, width);
            for (const auto& antenna : cells) {
                prefetch(&antenna[next_symbol * d_received.cols + first], width);
            }
            d_channel.responses(first, d_responses.reshape(size * antennas, width));
            for (int i = 0; i < size; ++i) {
                simd().multiply_conjugate(d_matched[i] + first, response(i),
                                          d_received.columns(first, width), Store::add);
            }
            simd().gram_columns(gram, d_responses, size, diagonal.data());
            simd().invert_columns(gram, size);
        }
        scale(d_inverse_diagonal, d_inverse_gram.slice(0, size, size + 1), 1, Store::add);
    }

    //! What the preconditioner's diagonal holds beyond the criterion's.
    float extra_loading(int index) const
    {
        return static_cast<float>(d_least_loading + d_channel.spilled_power(index));
    }

    void precondition(View out, ConstView in) const
    {
        for (int i = 0; i < users(); ++i) {
            simd().multiply(out[i], d_inverse_gram.slice(i * users(), users()), in, Store::set);
        }
    }

    void solve(View sent)
    {
        precondition(sent, d_matched);
        if (d_max_iterations > 0 && !cancel_interference(sent)) {
            conjugate_gradients(sent);
        }
    }

    // A step costs half of a conjugate-gradient step, and gains some 20 dB where the array
    // separates the users well. Returns false where it gains too little, as in deep fades.
    bool cancel_interference(View sent)
    {
        constexpr double slowest = 0.03;   // the share of the error that a step may leave
        constexpr double tolerance = 0.03; // of the noise, for an error that is overrated twofold
        const int size = users();
        for (int index = 0; index < size; ++index) {
            const auto* diagonal = d_inverse_gram[index * (size + 1)];
            double sampled = 0;
            for (int cell = 0; cell < sent.cols; cell += 8) {
                sampled += diagonal[cell].real();
            }
            d_progress[index] = { energy(sent.row(index)),
                                  std::max(tolerance * d_noise * 8 * sampled, 1e-9 * sent.cols) };
        }
        for (int iteration = 0; iteration < d_max_iterations; ++iteration) {
            copy(d_matched, d_residual);
            for (int index = 0; index < size; ++index) {
                scale(d_residual.row(index), sent.row(index), extra_loading(index), Store::add);
            }
            d_channel.subtract_interference(sent, d_residual);
            precondition(d_update, d_residual);
            scale(d_update, sent, 1, Store::subtract);
            bool settled = true;
            for (int index = 0; index < size; ++index) {
                auto& [previous, enough] = d_progress[index];
                const double change = energy(d_update.row(index));
                if (!(change <= std::max(slowest * previous, enough))) {
                    return false;
                }
                settled = settled && change * std::min(1.0, 2 * change / previous) <= enough;
                previous = change;
            }
            scale(sent, d_update, 1, Store::add);
            if (settled) {
                break;
            }
        }
        return true;
    }

    void conjugate_gradients(View sent)
    {
        // d_residual is the gradient: the normal equations' residual, negated.
        d_channel.apply_normal(sent, d_received, d_residual);
        scale(d_residual, sent, d_loading, Store::add);
        scale(d_residual, d_prior, 1, Store::subtract);

        // `remaining` is near the received energy that the solution still misplaces.
        const double tolerance =
            std::max(0.01 * d_noise * users(), 1e-9 * d_received.rows) * sent.cols;
        double previous = 0;
        float step = 1;
        for (int iteration = 0;; ++iteration) {
            precondition(d_update, d_residual);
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
            d_channel.apply_normal(d_direction, {}, d_image);
            scale(d_image, d_direction, d_loading, Store::add);
            step = static_cast<float>(remaining / real_dot(d_direction, d_image));
            scale(sent, d_direction, step, Store::subtract);
            scale(d_residual, d_image, step, Store::subtract);
            previous = remaining;
        }
    }

    //! Writes one user's symbols, and returns their noise variance.
    double finish(int index, Span<Complex> symbols)
    {
        d_modem.cells_to_grid({ d_sent[index], d_grid.size() }, d_grid);
        extract_data(d_frame, d_grid, symbols);

        // Every symbol is spread over all cells, so all share the cells' mean error.
        const auto* diagonal = d_inverse_diagonal[index];
        const double inverse_gain =
            std::accumulate(diagonal, diagonal + d_frame.delay_bins, Complex()).real() /
            static_cast<double>(d_frame.cells());
        const double shrinkage = std::max(1 - d_loading * inverse_gain, 1e-6);
        const auto row = view_of(symbols.data(), 1, d_frame.data_cells());
        scale(row, row, static_cast<float>(1 / shrinkage));
        if (!std::isfinite(energy(row))) {
            return std::numeric_limits<double>::infinity();
        }
        // The decisions also see the estimate's errors, of which the formula knows nothing.
        return std::max(d_noise * inverse_gain / shrinkage,
                        d_constellation.decision_error(symbols));
    }

    Frame d_frame;
    Criterion d_criterion;
    int d_max_iterations;
    Constellation d_constellation;
    Modem d_modem;
    SymbolChannel d_channel;
    Matrix d_pilots; // (users, cells)
    Matrix d_sent;   // (present users, cells)
    std::vector<Complex> d_grid;

    struct Progress {
        double change; // the energy of one user's last step
        double enough;
    };
    std::array<Progress, limits::users> d_progress{};
    std::vector<int> d_present;
    bool d_heard = false; // whether any symbol so far was more than silence
    float d_gain = 1;
    double d_noise = 0;
    float d_loading = 0;
    double d_least_loading = 0;

    // One symbol's rows of delay_bins cells.
    Matrix d_received, d_inverse_gram, d_inverse_diagonal;
    Matrix d_responses; // a strip of them
    Matrix d_prior, d_matched, d_residual, d_update, d_direction, d_image;
};

Detector::Detector(const Frame& frame, int antennas, Criterion criterion, int max_iterations)
    : d_state(std::make_unique<State>(
          frame.validated_for_receiver(antennas), antennas, criterion, max_iterations))
{
}

Detector::~Detector() = default;

std::vector<double>
Detector::detect(const Inputs& cells, const Estimate& estimate, const Outputs& symbols)
{
    return d_state->detect(cells, estimate, symbols);
}

} // namespace gr::otfs::phy
