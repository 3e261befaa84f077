// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/phy/frame.h>

#include "../math/fft.h"

#include <Eigen/Core>

#include <array>

namespace gr::otfs::phy::sync {

//! For each bin of a transform, whether it is meant.
using Bins = Eigen::Array<bool, Eigen::Dynamic, 1>;

//! What a stretch of the streams holds.
struct Spectrum {
    struct Neighbour {
        double power = 0;     //!< a mean over the antennas; 0 if there is none
        double frequency = 0; //!< its centre, in cycles a sample
    };

    std::vector<Complex> dc;               //!< of each antenna
    std::vector<double> powers;            //!< of each antenna, in the band and without the lines
    std::array<Neighbour, 2> neighbours{}; //!< below the band, and above it
    Bins lines;                            //!< narrow signals far above the band's level
    Bins beyond;                           //!< each side of the band that has a neighbour
};

//! Looks for strong signals that are not the users', in a few short transforms of each antenna.
class SpectrumMonitor
{
public:
    //! Of every so many pieces, the loudest is transformed. That also catches a pulsed signal.
    static constexpr int pieces_a_look = 8;

    SpectrumMonitor(const Frame& frame, int antennas);

    //! The samples of a piece, and the bins of a Spectrum.
    int length() const { return d_length; }

    //! Needs a piece or more. The band's middle is at `offset` cycles a sample.
    const Spectrum& survey(ConstView samples, double offset);

    //! Far quicker: measures the DC alone, and returns the energy of the loudest piece without it.
    double glance(ConstView samples, std::vector<Complex>& dc) const;

private:
    void transform(ConstView row, int antenna, int lowest);
    void examine(int antenna, int lowest);

    int d_length;
    int d_band;  // bins
    int d_group; // bins over which a preamble's comb is even
    Fft d_fft;
    Matrix d_window, d_work;
    Eigen::ArrayXXf d_power; // (bins from the band's lowest up, antennas)
    Bins d_lines;            // in the same order
    Spectrum d_spectrum;
};

} // namespace gr::otfs::phy::sync
