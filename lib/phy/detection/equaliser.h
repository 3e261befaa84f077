// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/phy/constellation.h>
#include <gnuradio/otfs/phy/detector.h>

#include "../channel/symbol_channel.h"
#include "../waveform/cell_mapper.h"
#include "cell_solver.h"

namespace gr::otfs::phy {

//! Whether an equaliser also keeps the cells without the interference between subcarriers.
enum class Cleaning : std::uint8_t {
    none,
    rough, //!< with the interference that it finds anyway
    exact, //!< with that of its final solution, where it has no prior
};

//! The linear equaliser of all users, with or without priors. docs/algorithms.md has the method.
class Equaliser
{
public:
    Equaliser(const Frame& frame, int antennas, Criterion criterion, int max_iterations);

    /*!
     * Writes each user's extrinsic symbols, and returns their variances. An absent user gets
     * zeros and an infinite variance.
     *
     * \param channel prepared with `state`
     * \param prior null if only the pilots are known. Least squares uses none.
     */
    std::vector<double> equalise(const Inputs& cells,
                                 SymbolChannel& channel,
                                 const ChannelState& state,
                                 const Beliefs* prior,
                                 const Outputs& symbols,
                                 Cleaning cleaning = Cleaning::none);

    //! The last cells times the channel's gain, less the interference between subcarriers that was
    //! found in them: (antennas, cells).
    ConstView clean_cells() const { return d_clean; }

    const SymbolVariances& symbol_variances() const { return d_each; }

    CellMapper& mapper() { return d_mapper; }

private:
    //! Of one user who is present.
    struct User {
        float loading;       //!< the noise over the prior's variance
        float extra_loading; //!< what the preconditioner's diagonal holds beyond that
        double variance;     //!< the prior's
        double change;       //!< the energy of the last step in this symbol
        double enough;       //!< the energy of an error that may stay
    };

    int users() const { return static_cast<int>(d_users.size()); }
    void prepare(const ChannelState& state, const Beliefs* prior);
    void spread_loadings(const Beliefs& prior);
    void add_loadings(View out, ConstView in, Store store);
    void load(const Inputs& cells, int symbol);
    bool solve(View sent);
    void subtract_interference(ConstView sent);
    bool cancel_interference(View sent);
    void conjugate_gradients(View sent);
    double finish(int user, Span<Complex> symbols);
    double finish_cells(int user, Span<Complex> symbols);

    Frame d_frame;
    Criterion d_criterion;
    int d_max_iterations;
    Constellation d_constellation;
    CellMapper d_mapper;
    CellSolver d_solver;

    // Of the frame in hand. Cells and noise are scaled by the channel's gain.
    SymbolChannel* d_channel = nullptr;
    ConstView d_means{}; // (all users, cells)
    bool d_informed = false;
    bool d_heard = false; // whether any symbol so far was more than silence
    double d_noise = 0;
    double d_leverage = 0;
    std::vector<User> d_users;
    Matrix d_sent;              // (users, cells)
    Matrix d_clean;             // (antennas or none, cells)
    ConstView d_interference{}; // the latest that was found in the symbol in hand

    // Where each symbol has a cell of its own.
    Matrix d_diagonals;     // (users, cells)
    Matrix d_all_loadings;  // (users or none, cells), in place of each user's one
    ConstView d_loadings{}; // those of the OFDM symbol in hand
    SymbolVariances d_each;

    // One symbol's rows of delay_bins cells.
    Matrix d_received, d_inverse_diagonal, d_white_responses, d_white_cells;
    Matrix d_prior, d_matched, d_residual, d_update, d_direction, d_image;
};

} // namespace gr::otfs::phy
