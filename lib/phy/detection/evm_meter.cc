// SPDX-License-Identifier: GPL-3.0-or-later
#include "evm_meter.h"

#include "../math/random.h"

namespace gr::otfs::phy {
namespace {

constexpr int lowest_db = -40; // no decision goes wrong below this
constexpr int highest_db = 10;

} // namespace

EvmMeter::EvmMeter(Modulation modulation)
    : d_constellation(modulation), d_apparent_db(highest_db - lowest_db + 1)
{
    constexpr int batches = 8;
    constexpr std::size_t count = 1000; // few enough for decision_error to read them all
    Random random(0, 0, Draw::noise);
    std::vector<std::uint8_t> bits(count * static_cast<int>(modulation));
    std::vector<Complex> points(count);
    std::vector<Complex> noise(count);
    std::vector<Complex> noisy(count);
    for (int batch = 0; batch < batches; ++batch) {
        std::generate(bits.begin(), bits.end(), [&] { return random.engine()() & 1U; });
        std::generate(noise.begin(), noise.end(), [&] { return random.gaussian(); });
        d_constellation.map(bits, points);
        for (int level_db = lowest_db; level_db <= highest_db; ++level_db) {
            const auto size = static_cast<float>(std::pow(10, level_db / 20.0));
            std::transform(points.begin(), points.end(), noise.begin(), noisy.begin(),
                           [=](Complex point, Complex error) { return point + size * error; });
            d_apparent_db[level_db - lowest_db] +=
                10 * std::log10(d_constellation.decision_error(noisy)) / batches;
        }
    }
}

double EvmMeter::evm_db(Span<const Complex> symbols) const
{
    const double apparent = 10 * std::log10(d_constellation.decision_error(symbols) + 1e-15);
    const auto above = std::find_if(d_apparent_db.begin() + 1, d_apparent_db.end() - 1,
                                    [&](double entry) { return entry > apparent; });
    const auto index = static_cast<double>(above - d_apparent_db.begin());
    return lowest_db + index - (*above - apparent) / (*above - above[-1]);
}

} // namespace gr::otfs::phy
