// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/phy/frame.h>

#include "../math/fft.h"

namespace gr::otfs::phy {

//! Between one symbol's delay_bins cells, in FFT order, and its fft_length samples.
class Ofdm
{
public:
    explicit Ofdm(const Frame& frame);

    //! Unscaled: to_cells(to_time(x)) is fft_length * x. The samples have no prefix.
    void to_time(const Complex* cells, Complex* samples);
    void to_cells(const Complex* samples, Complex* cells);
    //! The same, times one row of factors.
    void to_cells(const Complex* samples, ConstView factors, Complex* cells);

    //! Scaled as the air interface has it, for symbols in rows, with a prefix before each.
    void modulate(ConstView cells, Complex* samples);

    //! The same for a whole frame, with the prefixes that it has.
    void modulate_frame(ConstView cells, Complex* samples);
    void demodulate_frame(const Complex* samples, View cells);

private:
    void modulate_body(const Complex* cells, Complex* body);

    Frame d_frame;
    int d_cells;
    int d_length;
    int d_prefix;
    Fft d_forward;
    Fft d_inverse;
    Matrix d_padded; // its band edges stay zero
    Matrix d_spectrum;
    Matrix d_symbol;
};

} // namespace gr::otfs::phy
