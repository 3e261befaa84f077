// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "../channel/symbol_channel.h"
#include "../waveform/cell_mapper.h"
#include "fitter.h"

#include <deque>

namespace gr::otfs::phy {

//! Estimates the channels and the noise from a frame's cells and from what is known to be in them.
class ChannelEstimator
{
public:
    ChannelEstimator(const Frame& frame, int antennas, const NewtonSettings& settings);

    //! With only the pilots known.
    ChannelState estimate(const Inputs& cells);

    /*!
     * Improves the estimate of the same cells, with beliefs about the data as further pilots.
     * Returns false if they tell too little for any user.
     *
     * \param cells (antennas, cells), as the equaliser has cleaned them
     * \param pilots each user's cells without data
     * \param channel prepared with `state`, before and after
     */
    bool improve(ConstView cells,
                 const Beliefs& beliefs,
                 ConstView pilots,
                 SymbolChannel& channel,
                 ChannelState& state);

    //! Whether improve() would feel a rough cleaning, given the errors of the pilots' estimate.
    bool needs_exact_cleaning(const SymbolChannel& channel, ConstView pilots) const;

    //! The same channels as lists of paths.
    Estimate to_estimate(ChannelState state) const;

private:
    //! One user's part in improve().
    struct Learner {
        int user;          //!< among those who are present
        double noise_gain; //!< from the residual to its response
        double data_share; //!< of what it learns from; the rest is its pilot
    };

    double step(ConstView cells,
                const Beliefs& beliefs,
                ConstView pilots,
                const SymbolChannel& channel,
                ChannelState& state);
    double unknown_power(const Beliefs& beliefs, const SymbolChannel& channel) const;
    std::vector<Learner> make_probes(const Beliefs& beliefs,
                                     ConstView pilots,
                                     const SymbolChannel& channel,
                                     double noise);
    double observe_responses(ConstView cells,
                             const Beliefs& beliefs,
                             const SymbolChannel& channel,
                             const std::vector<Learner>& learners);

    Frame d_frame;
    int d_antennas;
    NewtonSettings d_settings;
    estimation::Fitter d_pilot_fitter;
    std::deque<estimation::Fitter> d_response_fitters; // one for each learner
    std::vector<double> d_errors;                      // of each user's channel
    Matrix d_probes;                                   // (learners, cells)
    Matrix d_responses;                                // (users, cells) at one antenna
    Matrix d_residual;                                 // (1, cells)
};

} // namespace gr::otfs::phy
