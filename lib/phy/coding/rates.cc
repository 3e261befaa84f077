// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/phy/rates.h>

#include "../math/checks.h"
#include "../math/gold_sequence.h"

#include <algorithm>
#include <bitset>

namespace gr::otfs::phy {
namespace {

// Misread about once in 2,000 at an SINR of -3 dB, where the slowest rate no longer decodes.
constexpr int mark_symbols = 32;
constexpr int chips = 2 * mark_symbols;
constexpr int least_symbols = 16 * mark_symbols; // or the fastest code has too few bits left
constexpr std::uint32_t mark_seed = 0x30000;

} // namespace

RateMark::RateMark(const Frame& frame) : d_symbols(frame.validated().data_cells())
{
    if (frame.data_cells() < least_symbols) {
        refuse("code = auto needs ", least_symbols, " data cells, but the frame has ", d_symbols,
               ": use more delay_bins or doppler_bins");
    }
    for (int user = 0; user < frame.users; ++user) {
        d_scramblers.push_back(gold_sequence(mark_seed + user, chips));
    }
}

std::size_t RateMark::place(int symbol) const { return (2 * symbol + 1) * d_symbols / chips; }

// Rows of a Hadamard matrix, so that any two rates differ in half of their signs.
bool RateMark::sign_bit(int user, int rate, int chip) const
{
    const std::bitset<8> common(static_cast<unsigned>(rate) & static_cast<unsigned>(chip));
    return (d_scramblers.at(user)[chip] + common.count()) % 2 == 1;
}

int RateMark::read(int user, Span<const Complex> symbols, const Noise& noise) const
{
    require_size("symbols", symbols.size(), d_symbols);
    std::array<float, marked_rates.size()> matches{};
    for (int chip = 0; chip < chips; ++chip) {
        const std::size_t at = place(chip / 2);
        const float part = chip % 2 == 0 ? symbols[at].real() : symbols[at].imag();
        const float value = noise.each.size() > 0 ? part / noise.each[at] : part;
        for (std::size_t rate = 0; rate < matches.size(); ++rate) {
            matches[rate] += sign_bit(user, static_cast<int>(rate), chip) ? -value : value;
        }
    }
    return static_cast<int>(std::max_element(matches.begin(), matches.end()) - matches.begin());
}

template <typename Put>
void RateMark::for_each_bit(int user, int rate, std::size_t bits, const Put& put) const
{
    require_range("rate", rate, 0, static_cast<int>(marked_rates.size()) - 1);
    const auto width = static_cast<int>(marked_rates[rate].modulation);
    require_size("bits", bits, d_symbols * width);
    for (int symbol = 0; symbol < mark_symbols; ++symbol) {
        for (int bit = 0; bit < width; ++bit) {
            // After an axis's sign, the bits 1, 0, 1 give the level that is nearest to QPSK's.
            put(place(symbol) * width + bit,
                bit < 2 ? sign_bit(user, rate, 2 * symbol + bit) : bit / 2 % 2 == 1);
        }
    }
}

void RateMark::write(int user, int rate, Span<std::uint8_t> bits) const
{
    for_each_bit(user, rate, bits.size(),
                 [&](std::size_t at, bool bit) { bits[at] = bit ? 1 : 0; });
}

void RateMark::write(int user, int rate, Span<float> ratios, float magnitude) const
{
    for_each_bit(user, rate, ratios.size(),
                 [&](std::size_t at, bool bit) { ratios[at] = bit ? magnitude : -magnitude; });
}

} // namespace gr::otfs::phy
