// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/phy/constellation.h>
#include <gnuradio/otfs/phy/detector.h>
#include <gnuradio/otfs/phy/modem.h>
#include <gnuradio/otfs/phy/pilot.h>

#include "../channel/symbol_channel.h"

namespace gr::otfs::phy::estimation {

/*!
 * \brief Measures what an estimate still gets wrong, with the detected data as pilots.
 *
 * The frame is rebuilt from soft decisions and subtracted. What is left, correlated with one
 * user's cells, is the error of that user's response in every cell, plus white noise.
 */
class DataPass
{
public:
    DataPass(const Frame& frame, int antennas);

    void subtract_frame(const Inputs& cells, const Estimate& estimate, double gain);

    //! Whether the user's data tells more of its channel than its pilot does.
    bool pays(int user) const { return d_pays[user]; }

    //! The mean power of what is left.
    double residual_power() const { return d_residual_power; }

    //! (symbols, delay_bins), valid until the next call.
    ConstView response_error(int user, int antenna);

private:
    //! Replaces equalised symbols by what is known of them, and returns the variance of the rest.
    double decide(Span<Complex> symbols, double variance);
    void rebuild_cells(const Inputs& cells, const Estimate& estimate);

    Frame d_frame;
    Detector d_detector;
    Constellation d_constellation;
    Modem d_modem;
    SymbolChannel d_channel;
    std::vector<PilotInserter> d_inserters;
    std::vector<double> d_uncertainties;
    std::vector<bool> d_pays;
    double d_residual_power = 0;
    Matrix d_symbols;   // (users, data cells)
    Matrix d_equalised; // one user's
    Matrix d_pilots;    // (users, cells)
    Matrix d_sent;      // (users, cells)
    Matrix d_residual;  // (antennas, cells)
    std::vector<Complex> d_plane;
};

} // namespace gr::otfs::phy::estimation
