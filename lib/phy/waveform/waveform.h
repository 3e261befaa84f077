// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/phy/modem.h>
#include <gnuradio/otfs/phy/pilot.h>

#include "../math/matrix.h"

namespace gr::otfs::phy {

//! Between a user's data symbols and the time-frequency cells that carry them with its pilot.
class Waveform
{
public:
    explicit Waveform(const Frame& frame);

    //! The cells of each user's pilot alone: (users, cells).
    ConstView pilots() const { return d_pilots; }

    void to_cells(int user, Span<const Complex> symbols, Complex* cells);
    void to_symbols(const Complex* cells, Span<Complex> symbols);

private:
    Frame d_frame;
    Modem d_modem;
    std::vector<PilotInserter> d_inserters;
    std::vector<Complex> d_grid;
    Matrix d_pilots;
};

//! What is known of the cells that were sent.
struct Beliefs {
    ConstView means;               //!< (users, cells), pilots included
    std::vector<double> variances; //!< of each user's data symbols about their means
};

} // namespace gr::otfs::phy
