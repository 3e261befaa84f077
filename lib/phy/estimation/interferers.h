// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/phy/receiver.h>

#include "../interfaces.h"

namespace gr::otfs::phy {

/*!
 * \brief Finds interferers in a frame: in each tile, what the users and the noise cannot
 * explain.
 *
 * It gives the equaliser its weights, and the estimator cells from which the interferers are gone.
 * docs/algorithms.md has the method.
 */
class Interferers
{
public:
    //! How far the channel can be trusted where an interferer hides it.
    enum class Trust : std::uint8_t {
        none, //!< it was estimated with the interferers in the cells
        full, //!< it is from cleaned cells
    };

    Interferers(const Frame& frame, int antennas);

    //! A quick look at the received cells. False rules out any interferer as strong as the users.
    //! It comes first in each frame.
    bool suspected(const Inputs& cells, Csi& csi);

    //! Sets the channel's weights and cleaned(). Returns whether an interferer stands out clearly.
    bool measure(const Inputs& cells, Csi& csi, const Beliefs& beliefs, Trust trust);

    //! In place of that, takes out what lasting weights suppress. Returns its power in one cell at
    //! one antenna.
    double suppress(const Inputs& cells, const TileWeights& weights);

    //! The same, but the pilots' echoes through a channel, times `factor`, stay whole.
    void restore_pilots(const Inputs& cells,
                        float factor,
                        Csi& csi,
                        const Beliefs& pilots,
                        const TileWeights& weights);

    //! The measured cells without the interferers.
    Inputs cleaned() const { return rows_of(d_cleaned); }

    Interference report() const { return d_report; }

private:
    struct Tile {
        int cells = 0;
        Eigen::MatrixXcd found;    //!< the covariance of what the beliefs leave
        Eigen::MatrixXcd expected; //!< that of the users' unknown data
    };

    template <typename Visit>
    void visit_runs(
        const Inputs& cells, Csi& csi, const Beliefs& beliefs, Trust trust, const Visit& visit);
    void survey(const Inputs& cells, double gain);
    double floor_of(Csi& csi) const;
    double separate(int index, TileWeights& weights, double noise);
    void subtract(int index, double factor);

    Frame d_frame;
    int d_antennas;
    Tiling d_tiling;
    double d_quietest = 0; // the noise in the array's quietest direction, as received
    double d_usual = 0;    // the median power of a cell at all antennas, likewise
    double d_loudest = 0;  // and its mean in the loudest tile
    std::vector<Tile> d_tiles;
    Matrix d_cleaned, d_residual; // (antennas, cells)
    Matrix d_responses, d_square, d_probe;
    double d_power = 0; // of the interferers at one antenna, summed over the cells
    Interference d_report;
};

} // namespace gr::otfs::phy
