// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/phy/frame.h>
#include <gnuradio/otfs/phy/span.h>

#include <array>

namespace gr::otfs::phy {

//! A burst is a preamble and a frame. The preamble is one OFDM symbol, sent with these signs.
constexpr std::array<float, 3> preamble_signs{ 1, 1, -1 };
constexpr int preamble_symbols = preamble_signs.size();

//! A slot of a radio's frame clock is so much longer than a burst.
constexpr int slot_gap_samples = 64;

//! Each refuses a frame with too few subcarriers to tell its users apart.
OTFS_API int preamble_samples(const Frame& frame);
OTFS_API int burst_samples(const Frame& frame);

//! A user's preamble, of unit power.
OTFS_API std::vector<Complex> preamble(const Frame& frame, int user);

} // namespace gr::otfs::phy
