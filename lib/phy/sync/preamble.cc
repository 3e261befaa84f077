// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/phy/constellation.h>
#include <gnuradio/otfs/phy/preamble.h>

#include "../math/checks.h"
#include "../math/gold_sequence.h"
#include "../math/vectors.h"
#include "../waveform/ofdm.h"
#include "comb.h"

namespace gr::otfs::phy {

sync::Comb::Comb(const Frame& frame, int user)
{
    constexpr std::uint32_t seed = 0x20000;
    require_range("user", user, 0, frame.users - 1);
    for (int i = user; i < frame.delay_bins; i += frame.users) {
        cells.push_back(wrap(i - frame.delay_bins / 2, frame.delay_bins));
    }
    const auto count = static_cast<int>(cells.size());
    values.resize(count);
    Constellation(Modulation::qpsk).map(gold_sequence(seed + user, 2 * count), values);
    const auto row = view_of(values.data(), 1, count);
    scale(row, row, static_cast<float>(std::sqrt(1.0 * frame.delay_bins / count)));
}

int preamble_samples(const Frame& frame)
{
    require_range("delay_bins", frame.validated().delay_bins, std::max(32, 16 * frame.users),
                  limits::delay_bins, "the preamble needs 16 subcarriers a user, and 32 in all");
    return preamble_symbols * frame.symbol_samples();
}

int burst_samples(const Frame& frame) { return preamble_samples(frame) + frame.samples(); }

std::vector<Complex> preamble(const Frame& frame, int user)
{
    std::vector<Complex> samples(preamble_samples(frame));
    const sync::Comb comb(frame, user);
    Matrix cells(preamble_symbols, frame.delay_bins);
    for (int symbol = 0; symbol < preamble_symbols; ++symbol) {
        for (std::size_t i = 0; i < comb.cells.size(); ++i) {
            cells[symbol][comb.cells[i]] = preamble_signs[symbol] * comb.values[i];
        }
    }
    Ofdm(frame).modulate(cells, samples.data());
    return samples;
}

} // namespace gr::otfs::phy
