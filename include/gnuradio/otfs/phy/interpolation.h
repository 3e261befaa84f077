// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/api.h>
#include <gnuradio/otfs/phy/span.h>

namespace gr::otfs::phy {

//! How many samples to either side an interpolated value reads.
constexpr int interpolation_reach = 16;

//! The pulse that interpolates, at a time in samples. It is exact to -70 dB over 84% of the band.
double interpolating_pulse(double time);

//! out[i] is the signal at sample first + i * step. `samples` must reach far enough around those.
void interpolate(const Complex* samples, double first, double step, Span<Complex> out);

/*!
 * \brief A burst with silence around it, as another clock sees it.
 *
 * out[i] = amplitude * exp(j 2 pi cycles i) * burst(first + i * step), with `step` within 0.1%
 * of 1.
 */
OTFS_API void retime(Span<const Complex> burst,
                     double first,
                     double step,
                     double cycles,
                     double amplitude,
                     Span<Complex> out);

} // namespace gr::otfs::phy
