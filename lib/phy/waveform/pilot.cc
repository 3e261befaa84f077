// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/phy/pilot.h>

#include "../math/checks.h"
#include "../math/vectors.h"
#include "lattice.h"

namespace gr::otfs::phy {
namespace {

Complex zadoff_chu(int length, int index)
{
    const double r = wrap(index, length);
    return Complex(turn(r * (r + length % 2) / (2 * length)));
}

//! Counts a grid's rows from the first of the pilot region.
int region_row(const Frame& frame, int row)
{
    return wrap(row - frame.first_pilot_row(), frame.doppler_bins);
}

int first_data_column(const Frame& frame, int row)
{
    return region_row(frame, row) < frame.pilot_rows() ? frame.pilot_columns() : 0;
}

} // namespace

std::vector<Complex> pilot_along_doppler(const Frame& frame)
{
    std::vector<Complex> sequence(frame.validated().pilot_rows());
    for (int row = 0; row < frame.pilot_rows(); ++row) {
        sequence[row] = zadoff_chu(frame.pilot_doppler, row - frame.guard_doppler / 2);
    }
    return sequence;
}

std::vector<Complex> pilot_along_delay(const Frame& frame, int user)
{
    require_range("user", user, 0, frame.validated().users - 1, "users count from 0");
    const int start = frame.core_start(user);
    const int shift = frame.pilot == Pilot::csep ? user * frame.pilot_delay : 0;
    std::vector<Complex> sequence(frame.pilot_columns());
    for (int column = start - frame.guard_delay; column < start + frame.core_length(); ++column) {
        sequence[column] = zadoff_chu(frame.core_length(), column - start - shift);
    }
    return sequence;
}

PilotInserter::PilotInserter(const Frame& frame, int user)
    : d_frame(frame),
      d_along_doppler(pilot_along_doppler(frame)),
      d_along_delay(pilot_along_delay(frame, user))
{
    if (frame.waveform == Waveform::ofdm) {
        d_lattice = Lattice::of(frame);
        d_along_delay = d_lattice->sequence(frame, user);
    }
}

void PilotInserter::insert(Span<const Complex> symbols, Span<Complex> grid) const
{
    require_size("symbols", symbols.size(), d_frame.data_cells());
    require_size("grid", grid.size(), d_frame.cells());
    if (d_lattice) {
        d_lattice->insert(d_frame, d_along_delay, symbols, grid);
        return;
    }
    const auto rows = view_of(grid.data(), d_frame.doppler_bins, d_frame.delay_bins);
    const auto* next = symbols.data();
    for (int row = 0; row < rows.rows; ++row) {
        const int first = first_data_column(d_frame, row);
        if (first > 0) {
            scale(rows.row(row).columns(0, first), view_of(d_along_delay.data(), 1, first),
                  d_along_doppler[region_row(d_frame, row)]);
        }
        std::copy_n(next, rows.cols - first, rows[row] + first);
        next += rows.cols - first;
    }
}

void extract_data(const Frame& frame, Span<const Complex> grid, Span<Complex> symbols)
{
    require_size("grid", grid.size(), frame.validated().cells());
    require_size("symbols", symbols.size(), frame.data_cells());
    if (frame.waveform == Waveform::ofdm) {
        const auto lattice = Lattice::of(frame);
        std::transform(lattice->data_places.begin(), lattice->data_places.end(), symbols.begin(),
                       [&](int place) { return grid[place]; });
        return;
    }
    const auto rows = view_of(grid.data(), frame.doppler_bins, frame.delay_bins);
    auto* next = symbols.data();
    for (int row = 0; row < rows.rows; ++row) {
        next = std::copy(rows[row] + first_data_column(frame, row), rows[row] + rows.cols, next);
    }
}

} // namespace gr::otfs::phy
