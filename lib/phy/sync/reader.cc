// SPDX-License-Identifier: GPL-3.0-or-later
#include "reader.h"

#include "../math/vectors.h"

namespace gr::otfs::phy::sync {

Reader::Reader(const History& history, int antennas) : source(&history), weights(antennas, 1)
{
    carriers.amplitudes.reshape(antennas, 1);
}

void Reader::read(Index first, double offset, View out)
{
    const double elapsed = static_cast<double>(first) - carriers.middle;
    d_waves.reshape(carriers.amplitudes.cols, out.cols);
    for (int row = 0; row < d_waves.rows; ++row) {
        const double moved = carriers.frequencies[row] - offset;
        fill_tone(d_waves[row], out.cols, turn(moved * elapsed), moved);
    }
    // Row 0 is DC moved down by the offset, which is also the samples' rotation.
    const ConstView samples = source->view(first, out.cols);
    for (int antenna = 0; antenna < out.rows; ++antenna) {
        simd().multiply(out[antenna], d_waves.row(0), samples.row(antenna), Store::set);
        // The next symbol loads while this one is transformed.
        const Index held = source->end() - first - out.cols;
        prefetch(samples[antenna] + out.cols, static_cast<int>(std::min<Index>(held, out.cols)));
    }
    simd().product(out, carriers.amplitudes, d_waves, Store::subtract);
    for (int antenna = 0; antenna < out.rows; ++antenna) {
        if (weights[antenna] != 1) {
            scale(out.row(antenna), out.row(antenna), weights[antenna]);
        }
    }
}

} // namespace gr::otfs::phy::sync
