// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/phy/frame.h>

#include "../math/eigen_views.h"

namespace gr::otfs::phy {

//! Divides a frame's cells into *tiles*, within each of which the disturbance is taken as one.
struct Tiling {
    static constexpr int widest = 32; //!< cells: enough to measure within one symbol

    int width = widest; //!< a divisor of that
    int bands = 0;      //!< tiles in a symbol
    int slots = 0;      //!< tiles along time: one for each symbol, or one for all

    //! For interferers that come and go.
    static Tiling brief(const Frame& frame) { return of(frame, widest, frame.doppler_bins); }
    //! For steady ones. Within so narrow a tile, even an interferer's echoes come from one
    //! direction.
    static Tiling lasting(const Frame& frame)
    {
        return of(frame, frame.doppler_bins < 16 ? 8 : 4, 1);
    }

    int count() const { return bands * slots; }
    int index(int symbol, int cell) const { return symbol % slots * bands + cell / width; }

private:
    static Tiling of(const Frame& frame, int width, int slots)
    {
        return { width, (frame.delay_bins + width - 1) / width, slots };
    }
};

/*!
 * \brief What makes the disturbance white again where an interferer is heard.
 *
 * Each tile has a matrix over the antennas, which nulls an interferer where the array can, and
 * otherwise shrinks the tile until it counts as erased.
 */
class TileWeights
{
public:
    explicit TileWeights(int antennas) : d_antennas(antennas) {}

    bool empty() const { return d_matrices.empty(); }

    //! Whether every symbol has the same weights.
    bool lasting() const { return !empty() && d_tiling.slots == 1; }

    void clear(const Tiling& tiling = {})
    {
        d_tiling = tiling;
        d_matrices.clear();
        d_places.assign(tiling.count(), -1);
        d_columns.clear();
    }

    //! `whitener` times the tile's disturbance is white, at the level of the noise.
    void set(int tile, const Eigen::MatrixXcd& whitener)
    {
        const std::size_t size = whitener.size();
        d_places[tile] = static_cast<int>(d_matrices.size() / size);
        d_matrices.resize(d_matrices.size() + 2 * size);
        const View both =
            view_of(&d_matrices[d_matrices.size() - 2 * size], 2 * d_antennas, d_antennas);
        assign(both.slice(0, d_antennas), whitener);
        assign(both.slice(d_antennas, d_antennas), whitener.adjoint().lazyProduct(whitener));
        if (d_tiling.slots == 1) {
            set_columns(tile, both);
        }
    }

    //! Of lasting weights: the power by which they differ from their mean over the band.
    double variation() const
    {
        const auto all = transposed(columns(1));
        return (all.rowwise() - all.colwise().mean()).squaredNorm() /
               static_cast<double>(all.rows()) / d_antennas;
    }

    //! Copies (any number * antennas, cells from `first_cell` on) through the whitener.
    ConstView whiten(int symbol, int first_cell, ConstView cells, Matrix& out) const
    {
        return apply(0, symbol, first_cell, cells, out);
    }

    //! The same, and then through its adjoint.
    ConstView weigh(int symbol, ConstView cells, Matrix& out) const
    {
        return apply(1, symbol, 0, cells, out);
    }

private:
    //! (antennas * antennas, cells), as Kernels::apply_columns reads them.
    View columns(int which) const
    {
        const int rows = d_antennas * d_antennas;
        auto* const values = const_cast<Complex*>(d_columns.data());
        return view_of(values, 2 * rows, d_tiling.bands * d_tiling.width).slice(which * rows, rows);
    }

    // Lasting tiles are narrower than a vector, so each cell gets a copy of its tile's matrices.
    void set_columns(int tile, ConstView both)
    {
        const bool fresh = d_columns.empty();
        d_columns.resize(std::size_t{ 2 } * d_antennas * d_antennas * d_tiling.bands *
                         d_tiling.width);
        for (int row = 0; row < both.rows; ++row) {
            const View all = columns(row / d_antennas);
            const int to = row % d_antennas;
            if (fresh) {
                std::fill_n(all[to * d_antennas + to], all.cols, Complex(1));
            }
            for (int from = 0; from < d_antennas; ++from) {
                std::fill_n(&all[from * d_antennas + to][tile * d_tiling.width], d_tiling.width,
                            both[row][from]);
            }
        }
    }

    ConstView apply(int which, int symbol, int first_cell, ConstView cells, Matrix& out) const
    {
        if (empty()) {
            return cells;
        }
        const int width = d_tiling.width;
        out.reshape(cells.rows, cells.cols);
        if (lasting()) {
            for (int top = 0; top < cells.rows; top += d_antennas) {
                simd().apply_columns(out.slice(top, d_antennas),
                                     columns(which).columns(first_cell, cells.cols),
                                     cells.slice(top, d_antennas));
            }
            return out;
        }
        for (int first = 0; first < cells.cols; first += width) {
            const ConstView from = cells.columns(first, std::min(width, cells.cols - first));
            const View to = out.columns(first, from.cols);
            const int place = d_places[d_tiling.index(symbol, first_cell + first)];
            if (place < 0) {
                copy(from, to);
                continue;
            }
            const std::size_t start =
                static_cast<std::size_t>(place + which) * d_antennas * d_antennas;
            for (int top = 0; top < cells.rows; top += d_antennas) {
                simd().product(to.slice(top, d_antennas),
                               view_of(&d_matrices[start], d_antennas, d_antennas),
                               from.slice(top, d_antennas), Store::set);
            }
        }
        return out;
    }

    int d_antennas;
    Tiling d_tiling;
    std::vector<int> d_places; // of each tile's two matrices; -1 for a tile that is clean
    std::vector<Complex> d_matrices;
    std::vector<Complex> d_columns; // see columns()
};

} // namespace gr::otfs::phy
