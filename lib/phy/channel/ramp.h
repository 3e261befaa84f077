// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/phy/frame.h>

#include "../math/simd/kernels.h"

namespace gr::otfs::phy {

/*!
 * \brief Multiplies a symbol by a ramp from -1 to 1 in time, without a transform.
 *
 * The ramp spills each cell onto the one d subcarriers above by (-1 + j cot(pi d / L)) / L, with
 * L the fft_length. A few decaying exponentials follow the cotangent closely, and each of those
 * is a recursion along the subcarriers.
 */
class Ramp
{
public:
    explicit Ramp(const Frame& frame);

    //! The power of its error, over that of its result.
    double error() const { return d_error; }

    //! In place, for each row of delay_bins cells.
    void apply(View cells) { simd().spill(cells, d_filter, d_scratch.data); }

private:
    SpillFilter d_filter{};
    double d_error = 0;
    Matrix d_scratch;
};

} // namespace gr::otfs::phy
