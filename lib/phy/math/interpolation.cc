// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/phy/interpolation.h>
#include <gnuradio/otfs/phy/kaiser.h>

#include "checks.h"
#include "vectors.h"

#include <array>

namespace gr::otfs::phy {
namespace {

constexpr int reach = interpolation_reach;
constexpr int width = 2 * reach;

//! The weights of `width` samples for a value `fraction` after the one at reach - 1.
void fill_weights(Complex* weights, double fraction)
{
    constexpr int phases = 256;
    static const auto table = [] {
        std::vector<std::array<float, width>> rows(phases + 2);
        for (int phase = 0; phase < phases + 2; ++phase) {
            for (int i = 0; i < width; ++i) {
                rows[phase][i] =
                    static_cast<float>(interpolating_pulse(reach - 1 - i + 1.0 * phase / phases));
            }
        }
        return rows;
    }();
    const auto phase = static_cast<int>(fraction * phases);
    const auto rest = static_cast<float>(fraction * phases - phase);
    for (int i = 0; i < width; ++i) {
        weights[i] = table[phase][i] + rest * (table[phase + 1][i] - table[phase][i]);
    }
}

} // namespace

double interpolating_pulse(double time)
{
    constexpr double beta = 8; // side lobes 80 dB down
    return kaiser_sinc(time, reach, beta);
}

void interpolate(const Complex* samples, double first, double step, Span<Complex> out)
{
    // A run of values shares its weights. The time slips within it, by an error below -70 dB.
    int run = 64;
    while (run > 1 && run * std::abs(step - 1) > 6.5e-4) {
        run /= 2;
    }
    const double middle = (run - 1) / 2.0;
    const auto count = static_cast<int>(out.size());
    std::array<Complex, width> weights;
    for (int done = 0; done < count; done += run) {
        const double time = first + (done + middle) * step - middle;
        const double whole = std::floor(time);
        const int used = std::min(run, count - done);
        fill_weights(weights.data(), time - whole);
        const ConstView shifts{ samples + static_cast<std::ptrdiff_t>(whole) - reach + 1, width,
                                used, 1 };
        simd().product(view_of(&out[done], 1, used), view_of(weights.data(), 1, width), shifts,
                       Store::set);
    }
}

void retime(Span<const Complex> burst,
            double first,
            double step,
            double cycles,
            double amplitude,
            Span<Complex> out)
{
    require_range("step", step, 1 - 1e-3, 1 + 1e-3);
    require_range("first", first, -1e3, 1e3);
    const auto count = static_cast<int>(out.size());
    const int margin = width + static_cast<int>(std::abs(first) + count * std::abs(step - 1));
    Matrix padded(1, std::max(count, static_cast<int>(burst.size())) + 2 * margin);
    std::copy(burst.begin(), burst.end(), padded[0] + margin);
    interpolate(padded[0], first + margin, step, out);
    fill_tone(padded[0], count, amplitude, cycles);
    simd().multiply(out.data(), padded.columns(0, count), view_of(out.data(), 1, count),
                    Store::set);
}

} // namespace gr::otfs::phy
