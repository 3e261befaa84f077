// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/phy/constellation.h>

namespace gr::otfs::phy {

/*!
 * \brief Measures the error of equalised symbols without knowing what was sent.
 *
 * The distance to the nearest point understates it once decisions go wrong. A table of that
 * distance under known noise takes the bias out.
 */
class EvmMeter
{
public:
    explicit EvmMeter(Modulation modulation);

    //! The mean squared error in dB, for symbols of unit power.
    double evm_db(Span<const Complex> symbols) const;

private:
    Constellation d_constellation;
    std::vector<double> d_apparent_db; // for true errors a decibel apart
};

} // namespace gr::otfs::phy
