// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/phy/constellation.h>

#include "../math/checks.h"
#include "../math/simd/kernels.h"

#include <array>
#include <cmath>

namespace gr::otfs::phy {
namespace {

constexpr double least_variance = 1e-12; // keeps noise-free ratios finite

//! The level of one axis. Bits of the two axes alternate, and the first is the word's highest.
int level(unsigned word, int axis_bits, int axis)
{
    int value = 0;
    for (int depth = 0; depth < axis_bits; ++depth) {
        const bool bit = ((word >> (2 * depth + 1 - axis)) & 1U) != 0;
        value = (bit ? -1 : 1) * ((1 << depth) - value);
    }
    return value;
}

} // namespace

Constellation::Constellation(Modulation modulation)
    : d_axis_bits(static_cast<int>(modulation) / 2),
      d_unit(std::sqrt(1.5F / static_cast<float>((1 << (2 * d_axis_bits)) - 1)))
{
    for (unsigned word = 0; word < 1U << (2 * d_axis_bits); ++word) {
        d_points.emplace_back(d_unit * static_cast<float>(level(word, d_axis_bits, 0)),
                              d_unit * static_cast<float>(level(word, d_axis_bits, 1)));
    }
}

void Constellation::map(Span<const std::uint8_t> bits, Span<Complex> symbols) const
{
    require_size("bits", bits.size(), symbols.size() * 2 * d_axis_bits);
    const auto* next = bits.data();
    for (auto& symbol : symbols) {
        unsigned word = 0;
        for (int bit = 0; bit < 2 * d_axis_bits; ++bit) {
            word = (word << 1U) | (*next++ & 1U);
        }
        symbol = d_points[word];
    }
}

void Constellation::hard_bits(Span<const Complex> symbols, Span<std::uint8_t> bits) const
{
    require_size("bits", bits.size(), symbols.size() * 2 * d_axis_bits);
    simd().slice(symbols.data(), static_cast<int>(symbols.size()), d_axis_bits, d_unit,
                 bits.data());
}

void Constellation::soft_bits(Span<const Complex> symbols,
                              double noise_variance,
                              Span<float> ratios) const
{
    require_size("soft bits", ratios.size(), symbols.size() * 2 * d_axis_bits);
    const auto weight = static_cast<float>(1 / std::max(least_variance, noise_variance));
    simd().soft_slice(symbols.data(), static_cast<int>(symbols.size()), d_axis_bits, d_unit, weight,
                      ratios.data());
}

double Constellation::denoise(Span<Complex> symbols, double noise_variance) const
{
    // Both axes share one table over the magnitude, which spares every exponential.
    constexpr int steps = 512;
    const int top = (1 << d_axis_bits) - 1;
    const double reach =
        static_cast<double>(top + 3) * d_unit + 3 * std::sqrt(std::min(noise_variance, 100.0));
    std::array<float, steps> means{};
    std::array<float, steps> variances{};
    for (int step = 0; step < steps; ++step) {
        const double value = (step + 0.5) * reach / steps;
        const double nearest =
            std::min<double>(2 * std::floor(value / d_unit / 2) + 1, top) * d_unit;
        std::array<double, 3> moments{};
        for (int odd = -top; odd <= top; odd += 2) {
            const double point = static_cast<double>(odd) * d_unit;
            const double excess = (nearest - point) * (2 * value - nearest - point);
            const double weight = std::exp(-excess / std::max(least_variance, noise_variance));
            moments = { moments[0] + weight, moments[1] + weight * point,
                        moments[2] + weight * point * point };
        }
        const double mean = moments[1] / moments[0];
        means[step] = static_cast<float>(mean);
        variances[step] = static_cast<float>(std::max(0.0, moments[2] / moments[0] - mean * mean));
    }

    double variance = 0;
    const auto per_step = static_cast<float>(steps / reach);
    for (float& value : Span<float>(reinterpret_cast<float*>(symbols.data()), 2 * symbols.size())) {
        const auto step = static_cast<int>(std::min<float>(steps - 1, std::abs(value) * per_step));
        value = std::copysign(means[step], value);
        variance += variances[step];
    }
    return variance / static_cast<double>(symbols.size());
}

double Constellation::decision_error(Span<const Complex> symbols) const
{
    const std::size_t step = symbols.size() / 1024 + 1; // a sample gives it to a few percent
    double sum = 0;
    int count = 0;
    for (std::size_t i = 0; i < symbols.size(); i += step, ++count) {
        for (float value : { symbols[i].real(), symbols[i].imag() }) {
            for (int bit = d_axis_bits - 1; bit >= 0; --bit) {
                value = static_cast<float>(1 << bit) * d_unit - std::abs(value);
            }
            sum += value * value;
        }
    }
    return sum / count;
}

} // namespace gr::otfs::phy
