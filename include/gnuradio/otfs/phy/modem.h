// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/phy/frame.h>
#include <gnuradio/otfs/phy/span.h>

#include <memory>

namespace gr::otfs::phy {

/*!
 * \brief The transforms between a frame's three forms.
 *
 * The *grid* is delay-Doppler and the *cells* are time-frequency, each (doppler_bins,
 * delay_bins) row by row. The *samples* hold a prefix for each symbol. An OFDM frame's grid is its
 * cells. Like every kernel, an instance owns scratch space and serves one thread at a time.
 */
class OTFS_API Modem
{
public:
    explicit Modem(const Frame& frame);
    ~Modem();

    void grid_to_cells(Span<const Complex> grid, Span<Complex> cells);
    void cells_to_grid(Span<const Complex> cells, Span<Complex> grid);
    void cells_to_samples(Span<const Complex> cells, Span<Complex> samples);
    void samples_to_cells(Span<const Complex> samples, Span<Complex> cells);
    void grid_to_samples(Span<const Complex> grid, Span<Complex> samples);
    void samples_to_grid(Span<const Complex> samples, Span<Complex> grid);

private:
    struct State;
    std::unique_ptr<State> d_state;
};

} // namespace gr::otfs::phy
