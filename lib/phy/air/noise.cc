// SPDX-License-Identifier: GPL-3.0-or-later
#include "noise.h"

#include <Eigen/Core>

#include <array>
#include <utility>

namespace gr::otfs::phy {
namespace {

constexpr unsigned table_bits = 10;
constexpr unsigned entries = 1U << table_bits;
constexpr unsigned exact_entries = 8; // at each end, where the radius bends too fast to interpolate

double radius_at(double entry) { return std::sqrt(-std::log(entry / entries)); }

struct Tables {
    std::array<Complex, entries> directions;
    std::array<float, entries + 1> radii{};

    Tables()
    {
        fill_tone(directions.data(), entries, 1, 1.0 / entries);
        for (unsigned entry = 1; entry < entries; ++entry) {
            radii[entry] = static_cast<float>(radius_at(entry));
        }
    }
};

//! SplitMix64. The standard library's engines would take a third of the radio's time.
std::uint64_t next_word(std::uint64_t& state)
{
    std::uint64_t word = state += 0x9e3779b97f4a7c15U;
    word = (word ^ (word >> 30U)) * 0xbf58476d1ce4e5b9U;
    word = (word ^ (word >> 27U)) * 0x94d049bb133111ebU;
    return word ^ (word >> 31U);
}

} // namespace

void Noise::add(Complex* values, int count, float deviation)
{
    static const Tables tables;
    auto state = d_state;
    for (int i = 0; i < count; ++i) {
        const auto word = next_word(state);
        const auto entry = static_cast<unsigned>(word >> table_bits) % entries;
        const float rest =
            static_cast<float>(static_cast<std::int64_t>(word >> 32U) + 1) * 0x1p-32F;
        const float* radii = &tables.radii[entry];
        const float radius = entry >= exact_entries && entry < entries - exact_entries
                                 ? radii[0] + rest * (radii[1] - radii[0])
                                 : static_cast<float>(radius_at(entry + double{ rest }));
        values[i] += deviation * radius * tables.directions[word % entries];
    }
    d_state = state;
}

Oscillator::Oscillator(const RadioSettings& settings, double sample_rate, const Random& random)
    : d_noise(random),
      d_memory(static_cast<float>(
          std::exp(-2 * pi * settings.phase_noise_bandwidth_hz * step / sample_rate))),
      // Interpolation leaves (2 + memory) / 3 of the variance.
      d_deviation(static_cast<float>(settings.phase_noise_rad) * std::sqrt(3 / (2 + d_memory)))
{
    Complex start;
    d_noise.add(&start, 1, d_deviation * std::sqrt(2.0F));
    d_phase = start.real();
    d_phasor = std::polar(1.0F, d_phase);
}

void Oscillator::disturb(Complex* samples, int count)
{
    if (d_deviation == 0) {
        return;
    }
    const int knots = count / step;
    d_scratch.reshape(2, count);
    clear(d_scratch.row(0).columns(0, knots));
    d_noise.add(d_scratch[0], (knots + 1) / 2,
                d_deviation * std::sqrt(2 * (1 - d_memory * d_memory)));
    const auto* kicks = reinterpret_cast<const float*>(d_scratch[0]);
    Complex* phasors = d_scratch[1];
    for (int knot = 0; knot < knots; ++knot) {
        d_phase = d_memory * d_phase + kicks[knot];
        const Complex from = std::exchange(d_phasor, std::polar(1.0F, d_phase));
        const Complex slope = (d_phasor - from) / static_cast<float>(step);
        for (int i = 0; i < step; ++i) {
            *phasors++ = from + slope * static_cast<float>(i);
        }
    }
    simd().multiply(samples, d_scratch.row(1), view_of(samples, 1, count), Store::set);
}

void add_image(Complex* samples, int count, Complex image)
{
    if (image != Complex()) {
        Eigen::Map<Eigen::ArrayXcf> values(samples, count);
        values += image * values.conjugate();
    }
}

} // namespace gr::otfs::phy
