// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/phy/frame.h>

#include "../math/fft.h"
#include "history.h"

namespace gr::otfs::phy::sync {

/*!
 * \brief Whitens a stretch of the streams over time, frequency and direction.
 *
 * A strong interferer then outweighs the users only in the dimensions that it occupies, and a
 * preamble shows in the rest. The result serves only to find bursts.
 */
class Whitener
{
public:
    //! `max_offset` is in cycles a sample.
    Whitener(const Frame& frame, int antennas, double max_offset);

    //! How many of the antennas it uses.
    int antennas() const { return d_antennas; }

    //! False for samples that hold only white noise, DC and tones.
    bool shows_interference(ConstView samples);

    //! Appends `count` whitened samples from `first` on. Those that `from` lacks count as zeros.
    void whiten(const History& from, Index first, int count, History& to);

private:
    ConstView chosen(ConstView samples) const { return samples.slice(0, d_antennas, d_step); }
    ConstView normalise_power(ConstView samples);
    void whiten_bands();

    int d_antennas;
    int d_step;
    int d_symbol;
    int d_length;    // of a transform
    int d_band = 0;  // its bins that are whitened together
    int d_bands = 0; // on each side of the carrier
    Fft d_forward;
    Fft d_inverse;
    Matrix d_window, d_piece, d_spectra, d_whitened, d_sum, d_square;
};

//! Whitens a band across the antennas, into `out`. Both are (any count * antennas, its bins).
void whiten_band(ConstView bins, int antennas, View out, Matrix& scratch);

} // namespace gr::otfs::phy::sync
