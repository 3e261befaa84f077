// SPDX-License-Identifier: GPL-3.0-or-later
#include "random.h"

#include <Eigen/Core>

#include <array>

namespace gr::otfs::phy {

// Marsaglia's polar method on each draw's halves, in batches so that the logarithms vectorise.
void Random::add_gaussian(Span<Complex> values, float deviation)
{
    constexpr int batch = 256;
    std::array<Complex, batch> points;
    std::array<float, batch> factors;
    for (std::size_t done = 0; done < values.size();) {
        const auto count = static_cast<int>(std::min<std::size_t>(batch, values.size() - done));
        for (int found = 0; found < count;) {
            const std::uint64_t word = d_engine();
            const float x = static_cast<float>(static_cast<std::int32_t>(word)) * 0x1p-31F;
            const float y = static_cast<float>(static_cast<std::int32_t>(word >> 32U)) * 0x1p-31F;
            const float radius = x * x + y * y;
            points[found] = { x, y };
            factors[found] = radius;
            found += static_cast<int>(radius < 1) & static_cast<int>(radius > 0);
        }
        Eigen::Map<Eigen::ArrayXf> radii(factors.data(), count);
        radii = (-radii.log() / radii).sqrt() * deviation;
        for (int i = 0; i < count; ++i) {
            values[done++] += points[i] * factors[i];
        }
    }
}

} // namespace gr::otfs::phy
