// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "../channel/symbol_channel.h"
#include "../waveform/beliefs.h"
#include "../waveform/grid_dictionary.h"
#include "disturbance.h"

#include <deque>

namespace gr::otfs::phy::estimation {

/*!
 * \brief Sums up what all cells tell of each user's channel, as a window of its response.
 *
 * Pilots and believed data are one signal. Each place counts by the inverse of the noise plus the
 * unknown data that reaches it, so no belief is too weak to be used. docs/algorithms.md has the
 * method.
 */
class FrameObserver
{
public:
    struct Observation {
        Matrix window;              //!< (antennas * rows, columns) of a ResponseDictionary
        Eigen::MatrixXcd precision; //!< (rows, rows): the inverse covariance of its noise
        double noise = 0;           //!< the mean power of that
        double data_share = 0;      //!< of the precision; the rest is the pilot's
    };

    FrameObserver(const Frame& frame, int antennas);

    /*!
     * \param noise with the channel's gain, as all results are
     * \return the power that the channel and the beliefs leave of the cells
     */
    double observe(const Inputs& cells,
                   const Beliefs& beliefs,
                   const SymbolChannel& channel,
                   double noise);

    //! Of one of the channel's users.
    const Observation& operator[](int user) const { return d_users[user]; }

private:
    void observe_response(const Response& response, Matrix& window);
    double correlate(const Inputs& cells, const Beliefs& beliefs, const SymbolChannel& channel);
    Eigen::MatrixXcd
    pilot_weights(const Beliefs& beliefs, const SymbolChannel& channel, double noise);
    Eigen::MatrixXcd gram_of(ConstView sent);

    Frame d_frame;
    int d_antennas;
    ResponseDictionary d_response;
    std::unique_ptr<Dictionary> d_pilots;
    Disturbance d_disturbance;
    int d_first_column = 0;           // of a response's window, that the pilots' window shows
    int d_columns = 0;                // how many it shows
    Dictionary::Correlator d_to_taps; // from the pilots' columns to those, for all users
    std::vector<double> d_tap_gains;  // of each user: the energy of one of those columns' echoes
    Eigen::MatrixXcd d_doppler_map;   // (the pilots' rows, a response's rows)
    std::deque<Observation> d_users;
    Matrix d_correlations;   // (users * antennas * rows, columns)
    Matrix d_pilot_residual; // (antennas * the pilots' rows, their columns)
    Matrix d_responses;      // (users, cells) at one antenna
    Matrix d_residual;       // (1, cells)
    Matrix d_pilot_taps;     // (the same rows, users * d_columns)
    Matrix d_filter, d_square, d_columns_of_taps;
};

//! What the beliefs leave unknown of the cells: at one antenna, with the channel's gain.
double unknown_power(const Beliefs& beliefs, const SymbolChannel& channel);

} // namespace gr::otfs::phy::estimation
