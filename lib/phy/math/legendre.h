// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/phy/span.h>

namespace gr::otfs::phy {

//! The first weights of exp(j x z) = sum over k of weights[k] * P_k(z), for z in [-1, 1].
void expand_tone(double x, Span<std::complex<double>> weights);

/*!
 * P_k(centre + half_width * s) = sum over q of result[q * count + k] * P_q(s), for k and q below
 * `count`: each polynomial over a part of its range, in that part's own polynomials.
 */
std::vector<double> restrict_polynomials(int count, double centre, double half_width);

} // namespace gr::otfs::phy
