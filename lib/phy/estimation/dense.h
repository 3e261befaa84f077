// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "sounding.h"

namespace gr::otfs::phy::estimation {

/*!
 * \brief Fits one user's dense multipath on a fixed grid of delays and Dopplers.
 *
 * The gains are a Wiener estimate. Its prior, a delay profile times a Doppler spectrum, is
 * measured in the same window. The size of the grid, and so the cost, is bounded.
 *
 * \param window (antennas * rows, columns), with the other users cancelled
 * \param weights as Disturbance gives them
 * \param mean_doppler in bins; stands in for each path's own within a symbol
 */
PathFit
fit_dense(Sounding& sounding, int user, ConstView window, ConstView weights, double mean_doppler);

} // namespace gr::otfs::phy::estimation
