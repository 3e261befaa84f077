// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/phy/frame.h>

#include "../math/vectors.h"

namespace gr::otfs::phy {

//! Separates the users in each cell alone: x = inverse(H^H H + diag(loadings)) H^H y.
class CellSolver
{
public:
    //! The least loading that single precision needs when two users cannot be told apart.
    static double least_loading(double strongest_power) { return 1e-6 * strongest_power; }

    void reshape(int users, int cells)
    {
        d_users = users;
        d_inverses.reshape(users * users, cells);
    }

    /*!
     * Takes the cells from `first` on, and adds H^H y to `matched`, (users, all cells).
     * `responses` is (users * antennas, any width), and `received` (antennas, that width).
     * `more_loadings` is (users, that width), or has no rows.
     */
    void load(int first,
              ConstView responses,
              ConstView received,
              const float* loadings,
              View matched,
              ConstView more_loadings = {})
    {
        const View inverses = d_inverses.columns(first, responses.cols);
        simd().adjoint_columns(matched.columns(first, responses.cols), responses, received,
                               Store::add);
        simd().gram_columns(inverses, responses, d_users, loadings);
        scale(inverses.slice(0, more_loadings.rows, d_users + 1), more_loadings, 1, Store::add);
        simd().invert_columns(inverses, d_users);
    }

    //! Multiplies (users, cells) by the inverses.
    void solve(ConstView matched, View out) const
    {
        for (int user = 0; user < d_users; ++user) {
            simd().multiply(out[user], d_inverses.slice(user * d_users, d_users), matched,
                            Store::set);
        }
    }

    //! The inverses' diagonals: (users, cells).
    ConstView diagonals() const { return d_inverses.slice(0, d_users, d_users + 1); }

private:
    int d_users = 0;
    Matrix d_inverses;
};

} // namespace gr::otfs::phy
