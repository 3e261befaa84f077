// SPDX-License-Identifier: GPL-3.0-or-later
#include "waveform.h"

namespace gr::otfs::phy {

Waveform::Waveform(const Frame& frame)
    : d_frame(frame), d_modem(frame), d_grid(frame.cells()), d_pilots(frame.users, frame.cells())
{
    const std::vector<Complex> no_data(frame.data_cells());
    for (int user = 0; user < frame.users; ++user) {
        d_inserters.emplace_back(frame, user);
        to_cells(user, no_data, d_pilots[user]);
    }
}

void Waveform::to_cells(int user, Span<const Complex> symbols, Complex* cells)
{
    d_inserters[user].insert(symbols, d_grid);
    d_modem.grid_to_cells(d_grid, { cells, d_grid.size() });
}

void Waveform::to_symbols(const Complex* cells, Span<Complex> symbols)
{
    d_modem.cells_to_grid({ cells, d_grid.size() }, d_grid);
    extract_data(d_frame, d_grid, symbols);
}

} // namespace gr::otfs::phy
