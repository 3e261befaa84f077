// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "../math/random.h"

#include <gnuradio/otfs/phy/radio.h>

namespace gr::otfs::phy {

//! A locked oscillator: its phase is Gaussian, with a first-order low-pass spectrum.
class Oscillator
{
public:
    //! The phase is drawn this many samples apart, and interpolated between.
    static constexpr int step = 8;

    Oscillator(const RadioSettings& settings, double sample_rate, const Random& random);

    //! `count` is a multiple of `step`.
    void disturb(Complex* samples, int count);

private:
    Random d_random;
    float d_memory;
    float d_deviation;
    float d_phase = 0;
    Complex d_phasor = 1;
    Matrix d_scratch;
};

//! x becomes x + image * conj(x), as unequal I and Q branches make it.
void add_image(Complex* samples, int count, Complex image);

} // namespace gr::otfs::phy
