// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/phy/kaiser.h>

#include "vectors.h"

namespace gr::otfs::phy {

double kaiser_sinc(double time, double reach, double beta, double bandwidth)
{
    const double edge = time / reach;
    if (std::abs(edge) > 1) {
        return 0;
    }
    return sinc(bandwidth * time) * std::cyl_bessel_i(0, beta * std::sqrt(1 - edge * edge)) /
           std::cyl_bessel_i(0, beta);
}

} // namespace gr::otfs::phy
