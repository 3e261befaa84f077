// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/phy/frame.h>

#include "../math/vectors.h"

#include <array>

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
        d_matched.reshape(users, cells);
    }

    //! Takes the cells from `first` on, and solves them into the same columns of `solutions`.
    //! `responses` is (users * antennas, any width).
    void load(int first, ConstView responses, const CellInputs& given, View solutions)
    {
        simd().separate(systems(first, responses), given, solutions.columns(first, responses.cols));
    }

    //! For cells that were loaded: see Kernels::separate_again. The matrices hold all cells.
    void solve_again(int first,
                     ConstView responses,
                     ConstView spilled,
                     const float* diagonal,
                     ConstView earlier,
                     View steps) const
    {
        std::array<const Complex*, limits::antennas> rows; // NOLINT(*-member-init)
        for (int antenna = 0; antenna < spilled.rows; ++antenna) {
            rows[antenna] = spilled[antenna] + first;
        }
        simd().separate_again(systems(first, responses), spilled.rows > 0 ? rows.data() : nullptr,
                              diagonal, earlier.columns(first, responses.cols),
                              steps.columns(first, responses.cols));
    }

    //! Multiplies (users, cells) by the inverses.
    void solve(ConstView matched, View out) const
    {
        for (int user = 0; user < d_users; ++user) {
            simd().multiply(out[user], d_inverses.slice(user * d_users, d_users), matched,
                            Store::set);
        }
    }

private:
    CellSystems systems(int first, ConstView responses) const
    {
        return { responses, d_inverses.columns(first, responses.cols),
                 d_matched.columns(first, responses.cols) };
    }

    int d_users = 0;
    Matrix d_inverses, d_matched;
};

} // namespace gr::otfs::phy
