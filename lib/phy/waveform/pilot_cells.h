// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/phy/modem.h>
#include <gnuradio/otfs/phy/pilot.h>

#include "../math/matrix.h"

namespace gr::otfs::phy {

//! The time-frequency cells of each user's pilot alone: (users, cells).
inline Matrix pilot_cells(const Frame& frame, Modem& modem)
{
    const std::vector<Complex> no_data(frame.data_cells());
    std::vector<Complex> grid(frame.cells());
    Matrix cells(frame.users, frame.cells());
    for (int user = 0; user < frame.users; ++user) {
        PilotInserter(frame, user).insert(no_data, grid);
        modem.grid_to_cells(grid, { cells[user], grid.size() });
    }
    return cells;
}

} // namespace gr::otfs::phy
