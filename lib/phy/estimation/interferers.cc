// SPDX-License-Identifier: GPL-3.0-or-later
#include "interferers.h"

#include "../math/eigensystem.h"
#include "../math/vectors.h"

#include <Eigen/Cholesky>

namespace gr::otfs::phy {
namespace {

constexpr double above_chance = 1.6; // times the largest eigenvalue that a clean tile would show
constexpr double clearly = 3;        // times that again: no error of the model comes so far
constexpr double loud_tile = 3; // over the median tile; the users' own fading seldom comes so far
constexpr double most_swing = 2.5;   // of a steady band's power over its mean
constexpr double coloured = 2.5;     // the noise level over its quietest direction
constexpr double least_error = 0.05; // of the noise: a user this weak may have gone unnoticed
constexpr double least_floor = 1e-7; // of the received power: single precision resolves no less

double median(std::vector<double> values)
{
    const auto middle = values.begin() + static_cast<std::ptrdiff_t>(values.size() / 2);
    std::nth_element(values.begin(), middle, values.end());
    return *middle;
}

//! The extreme eigenvalues of a sample covariance of white noise are (1 -+ this)^2.
double scatter(int antennas, int cells) { return std::sqrt(static_cast<double>(antennas) / cells); }

double gain_of(Csi& csi)
{
    return csi.channel().users() > 0 ? csi.channel().gain()
                                     : 1 / std::sqrt(csi.state().noise_variance);
}

//! The inverse of a positive definite matrix's lower Cholesky factor.
Eigen::MatrixXcd whitener_of(const Eigen::MatrixXcd& matrix)
{
    return matrix.llt().matrixL().solve(Eigen::MatrixXcd::Identity(matrix.rows(), matrix.cols()));
}

} // namespace

Interferers::Interferers(const Frame& frame, int antennas) : d_frame(frame), d_antennas(antennas) {}

//! Calls visit(tile, responses, residual) for each tile's part of each symbol. Both have the
//! channel's gain, and the responses are scaled to each user's unknown data.
template <typename Visit>
void Interferers::visit_runs(
    const Inputs& cells, Csi& csi, const Beliefs& beliefs, Trust trust, const Visit& visit)
{
    SymbolChannel& channel = csi.channel();
    const int width = d_frame.delay_bins;
    const auto gain = static_cast<float>(gain_of(csi));
    d_responses.reshape(channel.users() * d_antennas, width);
    d_residual.reshape(d_antennas, d_frame.cells());
    for (int symbol = 0; symbol < d_frame.doppler_bins; ++symbol) {
        for (int strip = 0; channel.users() > 0 && strip < channel.strips(); ++strip) {
            const ConstView responses = channel.load(symbol, strip);
            copy(responses, d_responses.columns(channel.first_cell(strip), responses.cols));
        }
        const View residual = d_residual.columns(symbol * width, width);
        for (int antenna = 0; antenna < d_antennas; ++antenna) {
            scale(residual.row(antenna), view_of(&cells[antenna][symbol * width], 1, width), gain);
        }
        for (int user = 0; user < channel.users(); ++user) {
            const int number = channel.number(user);
            const View own = d_responses.slice(user * d_antennas, d_antennas);
            const ConstView means = beliefs.cells().row(number).columns(symbol * width, width);
            for (int antenna = 0; antenna < d_antennas && trust == Trust::full; ++antenna) {
                simd().multiply(residual[antenna], own.row(antenna), means, Store::subtract);
            }
            scale(own, own, static_cast<float>(std::sqrt(mean(beliefs.variances(number)))));
        }
        for (int first = 0; first < width; first += d_tiling.width) {
            const int count = std::min(d_tiling.width, width - first);
            visit(d_tiling.index(symbol, first), d_responses.columns(first, count),
                  residual.columns(first, count));
        }
    }
}

//! Measures what needs no model, and chooses the tiling that suits the interferers.
void Interferers::survey(const Inputs& cells, double gain)
{
    const int width = d_frame.delay_bins;
    const Tiling brief = Tiling::brief(d_frame);
    const int count = std::min(std::max(Tiling::widest, 4 * d_antennas), width);
    std::vector<double> powers;
    std::vector<double> levels;
    std::vector<double> sums(brief.bands);
    d_probe.reshape(d_antennas, width);
    for (int symbol = 0; symbol < d_frame.doppler_bins; ++symbol) {
        for (int antenna = 0; antenna < d_antennas; ++antenna) {
            scale(d_probe.row(antenna), view_of(&cells[antenna][symbol * width], 1, width),
                  static_cast<float>(gain));
        }
        for (int first = 0; first < width; first += brief.width) {
            const ConstView run = d_probe.columns(first, std::min(brief.width, width - first));
            powers.push_back(energy(run) / run.cols);
            sums[first / brief.width] += powers.back();
        }
        // One tile of each symbol, in turn across the band.
        if (count >= 2 * d_antennas) {
            const ConstView run = d_probe.columns(symbol % (width / count) * count, count);
            levels.push_back(Eigensystem(covariance(run, d_square), false).values(0));
        }
    }
    bool steady = d_frame.doppler_bins >= 4;
    for (std::size_t tile = 0; tile < powers.size(); ++tile) {
        steady =
            steady && powers[tile] * d_frame.doppler_bins < most_swing * sums[tile % sums.size()];
    }
    d_tiling = steady ? Tiling::lasting(d_frame) : brief;
    d_usual = median(powers) / (gain * gain);
    d_quietest = levels.empty()
                     ? std::numeric_limits<double>::infinity()
                     : median(levels) / std::pow((1 - scatter(d_antennas - 1, count)) * gain, 2);
    d_loudest = *std::max_element(powers.begin(), powers.end()) / (gain * gain);
}

//! What a tile holds in any direction without an interferer: the noise, and the model's errors.
double Interferers::floor_of(Csi& csi) const
{
    const ChannelState& state = csi.state();
    const double floor = std::min(state.noise_variance, d_quietest) +
                         std::max(state.error(), least_error * state.noise_variance);
    return std::max(floor * std::pow(gain_of(csi), 2) + csi.channel().spilled_power(), least_floor);
}

bool Interferers::suspected(const Inputs& cells, Csi& csi)
{
    const double noise = csi.state().noise_variance;
    if (!usable_power(noise * std::pow(gain_of(csi), 2))) {
        return false;
    }
    survey(cells, gain_of(csi));
    return noise > coloured * d_quietest || d_loudest > loud_tile * d_usual;
}

bool Interferers::measure(const Inputs& cells, Csi& csi, const Beliefs& beliefs, Trust trust)
{
    const double gain = gain_of(csi);
    const double floor = floor_of(csi);
    const double noise = std::clamp(
        (csi.state().noise_variance + csi.state().error()) * gain * gain, least_floor, floor);
    d_tiles.resize(d_tiling.count());
    for (Tile& tile : d_tiles) {
        tile.cells = 0;
        tile.found.setZero(d_antennas, d_antennas);
        tile.expected.setZero(d_antennas, d_antennas);
    }
    const auto add = [&](ConstView columns, Eigen::MatrixXcd& sum) {
        simd().correlate(d_square.reshape(d_antennas, d_antennas), columns, columns);
        sum += matrix_of(d_square);
    };
    visit_runs(cells, csi, beliefs, trust, [&](int index, ConstView responses, ConstView residual) {
        d_tiles[index].cells += residual.cols;
        add(residual, d_tiles[index].found);
        for (int top = 0; top < responses.rows; top += d_antennas) {
            add(responses.slice(top, d_antennas), d_tiles[index].expected);
        }
    });

    d_cleaned.reshape(d_antennas, d_frame.cells());
    for (int antenna = 0; antenna < d_antennas; ++antenna) {
        std::copy(cells[antenna].begin(), cells[antenna].end(), d_cleaned[antenna]);
    }
    csi.weights().clear(d_tiling);
    d_power = 0;
    int disturbed_cells = 0;
    const double usual = d_usual * gain * gain;
    for (int index = 0; index < d_tiling.count(); ++index) {
        Tile& tile = d_tiles[index];
        tile.found /= tile.cells;
        tile.expected /= tile.cells;
        tile.expected.diagonal().array() += floor;
        // An estimate from disturbed cells takes part of an interferer for the users' channel.
        if (trust == Trust::none && tile.found.trace().real() > loud_tile * usual) {
            tile.expected = usual / std::min(d_antennas, 2) *
                            Eigen::MatrixXcd::Identity(d_antennas, d_antennas);
        }
        const double clarity = separate(index, csi.weights(), noise);
        disturbed_cells += clarity > clearly ? tile.cells : 0;
        if (clarity > 0) {
            subtract(index, 1 / gain);
        }
    }
    double users_power = 0;
    for (int user = 0; user < csi.channel().users(); ++user) {
        users_power = std::max(users_power, csi.channel().power(user) / d_antennas);
    }
    d_report = { static_cast<double>(disturbed_cells) / d_frame.cells(),
                 d_power / d_frame.cells() / std::max(users_power, noise) };
    return disturbed_cells > 0;
}

double Interferers::suppress(const Inputs& cells, const TileWeights& weights)
{
    const int width = d_frame.delay_bins;
    d_cleaned.reshape(d_antennas, d_frame.cells());
    d_probe.reshape(d_antennas, width);
    double removed = 0;
    for (int symbol = 0; symbol < d_frame.doppler_bins; ++symbol) {
        for (int antenna = 0; antenna < d_antennas; ++antenna) {
            std::copy_n(&cells[antenna][symbol * width], width, d_probe[antenna]);
        }
        const ConstView kept = weights.weigh(symbol, d_probe, d_responses);
        removed += energy(d_probe) - real_dot(kept, d_probe);
        copy(kept, d_cleaned.columns(symbol * width, width));
    }
    return removed / d_frame.cells() / d_antennas;
}

void Interferers::restore_pilots(
    const Inputs& cells, float factor, Csi& csi, const Beliefs& pilots, const TileWeights& weights)
{
    SymbolChannel& channel = csi.channel();
    const int width = d_frame.delay_bins;
    d_residual.reshape(channel.users(), width);
    for (int symbol = 0; symbol < d_frame.doppler_bins && channel.users() > 0; ++symbol) {
        const View echo = d_cleaned.columns(symbol * width, width);
        for (int user = 0; user < channel.users(); ++user) {
            scale(d_residual.row(user),
                  pilots.pilots().row(channel.number(user)).columns(symbol * width, width),
                  factor / channel.gain());
        }
        for (int strip = 0; strip < channel.strips(); ++strip) {
            const ConstView responses = channel.load(symbol, strip);
            const int first = channel.first_cell(strip);
            simd().apply_columns(echo.columns(first, responses.cols), responses,
                                 d_residual.columns(first, responses.cols));
        }
        for (int antenna = 0; antenna < d_antennas; ++antenna) {
            std::copy_n(&cells[antenna][symbol * width], width, d_probe[antenna]);
        }
        scale(d_probe, echo, 1, Store::subtract);
        scale(echo, weights.weigh(symbol, d_probe, d_responses), 1, Store::add);
    }
}

//! Takes d_square times a tile's residual out of the cleaned cells.
void Interferers::subtract(int index, double factor)
{
    const int first = index % d_tiling.bands * d_tiling.width;
    const int count = std::min(d_tiling.width, d_frame.delay_bins - first);
    scale(d_square, d_square, static_cast<float>(factor));
    for (int symbol = index / d_tiling.bands; symbol < d_frame.doppler_bins;
         symbol += d_tiling.slots) {
        const int place = symbol * d_frame.delay_bins + first;
        simd().product(d_cleaned.columns(place, count), d_square, d_residual.columns(place, count),
                       Store::subtract);
    }
}

//! Leaves in d_square the filter that gives the interferers' part of a tile's residual. Returns how
//! clear they are, or 0 for none.
double Interferers::separate(int index, TileWeights& weights, double noise)
{
    const auto& [count, found, expected] = d_tiles[index];
    const double threshold = above_chance * std::pow(1 + scatter(d_antennas, count), 2);
    const auto identity = Eigen::MatrixXcd::Identity(d_antennas, d_antennas);
    const Eigen::MatrixXcd whitener = whitener_of(expected);
    const Eigen::MatrixXcd white =
        whitener.lazyProduct(found).eval().lazyProduct(whitener.adjoint());
    // The norm bounds every eigenvalue's distance from 1, and spares most tiles the solver.
    if (!(1 + (white - identity).norm() > threshold) || !white.allFinite()) {
        return 0;
    }
    const Eigensystem modes(white);
    Eigen::MatrixXcd interferers = Eigen::MatrixXcd::Zero(d_antennas, d_antennas);
    Eigen::MatrixXcd filter = interferers;
    int mode = d_antennas - 1;
    for (; mode >= 0 && modes.values(mode) > threshold; --mode) {
        const Eigen::VectorXcd beam = whitener.adjoint().lazyProduct(modes.vectors.col(mode));
        const Eigen::VectorXcd direction = expected.lazyProduct(beam);
        interferers += (modes.values(mode) - 1) * direction.lazyProduct(direction.adjoint());
        filter += (1 - 1 / modes.values(mode)) * direction.lazyProduct(beam.adjoint());
    }
    if (mode == d_antennas - 1) {
        return 0;
    }
    weights.set(index, whitener_of(identity + interferers / noise));
    assign(d_square, filter);
    d_power += count * interferers.trace().real() / d_antennas;
    return modes.values(d_antennas - 1) / threshold;
}

} // namespace gr::otfs::phy
