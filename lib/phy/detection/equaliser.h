// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "../interfaces.h"
#include "cell_solver.h"

namespace gr::otfs::phy {

//! The linear detector of all users, with or without priors. docs/algorithms.md has the method.
class Equaliser final : public DetectorStage
{
public:
    Equaliser(const Frame& frame, int antennas, Criterion criterion, int max_iterations);

    void detect(const Inputs& cells, Csi& csi, const Beliefs& prior, Detection& out) override;
    bool takes_prior() const override { return d_criterion == Criterion::lmmse; }

private:
    //! Of one user who is present.
    struct User {
        Variances loadings; //!< of its cells: the noise over the prior's variance
        Variances errors;   //!< of its cells, over the noise: the inverses' diagonal
        double change;      //!< the energy of the last step in this symbol
        double enough;      //!< the energy of an error that may stay
    };

    int users() const { return d_channel->users(); }
    void prepare(const ChannelState& state, const Beliefs& prior);
    void add_loadings(View out, ConstView in, Store store);
    void load(const Inputs& cells, int first, int column);
    void solve(const Inputs& cells, int first);
    void step_from(ConstView sent);
    bool cancel_interference(View sent, int first);
    void conjugate_gradients(const Inputs& cells, int first);
    void take_prior(int first);
    View block(int first) const { return d_sent.slice(0, users()).columns(first, d_prior.cols); }
    bool finish(int user, const Beliefs& prior, Detection& out);

    Frame d_frame;
    Criterion d_criterion;
    int d_max_iterations;
    std::shared_ptr<const WaveformModel> d_waveform;
    Modem d_modem;
    CellSolver d_solver;

    // Of the frame in hand. Cells and noise are scaled by the channel's gain.
    SymbolChannel* d_channel = nullptr;
    ConstView d_means{}; // (all users, cells)
    bool d_informed = false;
    double d_noise = 0;
    double d_leverage = 0;
    std::vector<User> d_users;
    std::vector<float> d_extra_loadings; // the preconditioner's diagonal beyond the loadings
    Matrix d_sent;                       // (users, cells)
    Variances d_gains, d_prior_weights;  // of one user's symbols

    // Rows of one block's cells. A block is a symbol, or the whole frame if its symbols are
    // coupled.
    Matrix d_received, d_loadings, d_white_responses, d_white_cells;
    Matrix d_prior, d_residual, d_update, d_direction, d_image;
};

} // namespace gr::otfs::phy
