// SPDX-License-Identifier: GPL-3.0-or-later
#include "cell_mapper.h"

namespace gr::otfs::phy {

CellMapper::CellMapper(const Frame& frame)
    : d_frame(frame),
      d_lattice(frame.waveform == Waveform::ofdm ? Lattice::of(frame) : nullptr),
      d_modem(frame),
      d_grid(frame.cells()),
      d_pilots(frame.users, frame.cells())
{
    const std::vector<Complex> no_data(frame.data_cells());
    for (int user = 0; user < frame.users; ++user) {
        d_inserters.emplace_back(frame, user);
        to_cells(user, no_data, d_pilots[user]);
    }
}

void CellMapper::to_cells(int user, Span<const Complex> symbols, Complex* cells)
{
    d_inserters[user].insert(symbols, d_grid);
    d_modem.grid_to_cells(d_grid, { cells, d_grid.size() });
}

void CellMapper::to_symbols(const Complex* cells, Span<Complex> symbols)
{
    if (d_lattice) {
        std::transform(places().begin(), places().end(), symbols.begin(),
                       [=](int place) { return cells[place]; });
        return;
    }
    d_modem.cells_to_grid({ cells, d_grid.size() }, d_grid);
    extract_data(d_frame, d_grid, symbols);
}

} // namespace gr::otfs::phy
