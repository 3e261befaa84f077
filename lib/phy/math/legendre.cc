// SPDX-License-Identifier: GPL-3.0-or-later
#include "legendre.h"

#include <algorithm>
#include <cmath>

namespace gr::otfs::phy {

// The weights are (2k + 1) j^k j_k(x). Miller's recurrence gives the spherical Bessel functions
// up to a factor, which the tone's unit power fixes.
void expand_tone(double x, Span<std::complex<double>> weights)
{
    const auto count = static_cast<int>(weights.size());
    const double size = std::max(std::abs(x), 1e-9);
    double above = 0;
    double value = 1;
    double power = 0;
    for (int k = std::max(count, static_cast<int>(1.3 * size) + 6) + 4; k >= 0; --k) {
        if (std::abs(value) > 1e100) {
            for (int done = k + 1; done < count; ++done) {
                weights[done] *= 1e-100;
            }
            above *= 1e-100;
            value *= 1e-100;
            power *= 1e-200;
        }
        if (k < count) {
            weights[k] = (2 * k + 1) * value;
        }
        power += (2 * k + 1) * value * value;
        const double below = (2 * k + 1) / size * value - above;
        above = value;
        value = below;
    }
    std::complex<double> factor = 1 / std::sqrt(power);
    for (auto& weight : weights) {
        weight *= factor;
        factor *= std::complex<double>(0, x < 0 ? -1 : 1);
    }
}

// Bonnet's recurrence, once for the step in k and once for the product with s.
std::vector<double> restrict_polynomials(int count, double centre, double half_width)
{
    std::vector<double> table(static_cast<std::size_t>(count) * count);
    const auto at = [&](int q, int k) { return q < 0 || k < q ? 0 : table[q * count + k]; };
    table[0] = 1;
    for (int k = 0; k + 1 < count; ++k) {
        for (int q = 0; q <= k + 1; ++q) {
            const double times_s =
                at(q - 1, k) * q / (2 * q - 1) + at(q + 1, k) * (q + 1) / (2 * q + 3);
            const double times_z = centre * at(q, k) + half_width * times_s;
            table[q * count + k + 1] = ((2 * k + 1) * times_z - k * at(q, k - 1)) / (k + 1);
        }
    }
    return table;
}

} // namespace gr::otfs::phy
