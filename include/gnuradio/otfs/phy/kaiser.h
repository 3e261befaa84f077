// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/api.h>

namespace gr::otfs::phy {

/*!
 * \brief A low-pass pulse of height 1: a sinc in a Kaiser window.
 *
 * \param time, reach in samples; the pulse is 0 beyond `reach`
 * \param bandwidth as a share of the sample rate
 */
OTFS_API double kaiser_sinc(double time, double reach, double beta, double bandwidth = 1);

} // namespace gr::otfs::phy
