// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/phy/detector.h>
#include <gnuradio/otfs/phy/modem.h>
#include <gnuradio/otfs/phy/pilot.h>

#include "../math/matrix.h"
#include "lattice.h"

namespace gr::otfs::phy {

//! Between a user's data symbols and the time-frequency cells that carry them with its pilot.
class CellMapper
{
public:
    explicit CellMapper(const Frame& frame);

    //! The cells of each user's pilot alone: (users, cells).
    ConstView pilots() const { return d_pilots; }

    void to_cells(int user, Span<const Complex> symbols, Complex* cells);
    void to_symbols(const Complex* cells, Span<Complex> symbols);

    //! The cell of each data symbol. None if every symbol is spread over all cells.
    Span<const int> places() const
    {
        return d_lattice ? d_lattice->data_places : Span<const int>();
    }

private:
    Frame d_frame;
    std::shared_ptr<const Lattice> d_lattice;
    Modem d_modem;
    std::vector<PilotInserter> d_inserters;
    std::vector<Complex> d_grid;
    Matrix d_pilots;
};

//! What is known of the cells that were sent.
struct Beliefs {
    ConstView means;               //!< (users, cells), pilots included
    std::vector<double> variances; //!< of each user's data symbols about their means
    SymbolVariances each{};        //!< in place of those, if a symbol has a cell of its own
};

} // namespace gr::otfs::phy
