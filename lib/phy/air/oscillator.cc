// SPDX-License-Identifier: GPL-3.0-or-later
#include "oscillator.h"

#include <Eigen/Core>

#include <utility>

namespace gr::otfs::phy {

Oscillator::Oscillator(const RadioSettings& settings, double sample_rate, const Random& random)
    : d_random(random),
      d_memory(static_cast<float>(
          std::exp(-2 * pi * settings.phase_noise_bandwidth_hz * step / sample_rate))),
      // Interpolation leaves (2 + memory) / 3 of the variance.
      d_deviation(static_cast<float>(settings.phase_noise_rad) * std::sqrt(3 / (2 + d_memory)))
{
    d_phase = d_random.gaussian().real() * d_deviation * std::sqrt(2.0F);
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
    d_random.add_gaussian({ d_scratch[0], static_cast<std::size_t>(knots + 1) / 2 },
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
