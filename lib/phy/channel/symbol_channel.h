// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "../math/simd/kernels.h"
#include "../waveform/ofdm.h"
#include "ramp.h"
#include "response.h"
#include "symbol_edges.h"
#include "tile_weights.h"

namespace gr::otfs::phy {

/*!
 * \brief The channel of one OFDM symbol as a linear map, inter-carrier interference included.
 *
 * Each term of a Response is a gain in every cell, followed by a multiplication in time. So
 * applying the map costs a few FFTs an antenna, however many paths there are.
 *
 * It holds the users who are present, numbered from 0, and scales their gains so that the cells
 * should have about unit power.
 */
class SymbolChannel
{
public:
    SymbolChannel(const Frame& frame, int antennas);

    //! Takes a frame's channels, which must stay while it is used. It leaves out interference
    //! that is far below the noise, but no more than `most_omitted` at an antenna.
    void prepare(const ChannelState& state, double most_omitted = HUGE_VAL);
    double omitted() const { return d_omitted; }

    int antennas() const { return d_antennas; }
    int users() const { return static_cast<int>(d_users.size()); }
    //! The user's number in the frame.
    int number(int user) const { return d_users[user].number; }
    //! What received cells must be multiplied by.
    float gain() const { return d_gain; }
    //! The user's power in one cell, over all antennas.
    double power(int user) const { return d_users[user].power; }
    //! The part of that which spills onto other subcarriers.
    double spilled_power(int user) const { return d_users[user].spilled_power; }
    //! That of all users at one antenna, with what spills into the next symbol.
    double spilled_power() const;
    //! Whether the latter matters, so that no symbol can be solved alone.
    bool coupled() const { return d_overrun_power > 0; }
    const Response& response(int user) const { return d_responses[number(user)]; }

    //! The adjoint applies these first. They stay until they are cleared.
    TileWeights& weights() { return d_weights; }

    int strips() const { return d_gains.count(); }
    int first_cell(int strip) const { return d_gains.first_column(strip); }

    //! Loads one strip of a symbol's cells. Returns term 0: (users * antennas, its width).
    ConstView load(int symbol, int strip, int first_term = 0);

    //! Returns a frame's cells less what `sent`, (all users, cells), spills into other cells.
    Inputs without_interference(const Inputs& cells, ConstView sent, Matrix& out);

    /*!
     * sent = adjoint(map) * (map * direction - received). `received` may have no rows. The columns
     * are the cells of the symbol that is loaded or, if coupled(), of the whole frame.
     */
    void apply_normal(ConstView direction, ConstView received, View sent);

    // These need a whole symbol loaded. `sent` is (users, delay_bins).

    //! Term 0 of one strip.
    ConstView responses(int strip) const { return term(0, strip); }

    //! What `sent` spills between subcarriers, through the weights: (antennas, delay_bins), valid
    //! until the next call. It has no rows if that is negligible.
    ConstView weighed_interference(ConstView sent)
    {
        const ConstView spilled = interference(sent);
        return spilled.rows > 0 ? d_weights.weigh(d_symbol, spilled, d_weighted) : spilled;
    }

private:
    struct User {
        int number;
        double power;
        double spilled_power;
    };

    //! One term in one strip: (users * antennas, its width).
    ConstView term(int index, int strip) const
    {
        return d_gains[strip].slice(index * users() * d_antennas, users() * d_antennas);
    }
    //! One term at all antennas, once spread() has filled it.
    View cells(int index) const { return d_cells.slice(index * d_antennas, d_antennas); }
    ConstView interference(ConstView sent);
    void spread(ConstView sent, int first_term);
    void sum_interference();
    void load_symbol(int symbol, int first_term);
    float at_start(int index) const;
    ConstView echo_of_edge(int symbol);
    void apply_symbol(ConstView direction, ConstView received, View sent);
    void gather(int index, ConstView received, View sent, Store store) const;

    Frame d_frame;
    int d_antennas;
    int d_strip_width;
    Ofdm d_ofdm;
    std::vector<Response> d_responses; // of all users
    std::vector<User> d_users;
    float d_gain = 1;
    int d_terms = 1;
    double d_omitted = 0;
    Ramp d_ramp;
    bool d_by_ramp = false; // whether that is exact enough to take the transforms' place
    Matrix d_polynomials;   // (max terms, fft_length), over fft_length
    Strips d_gains;         // (terms * users * antennas, delay_bins)
    Matrix d_cells;         // (terms * antennas, delay_bins)
    Matrix d_times;
    TileWeights d_weights;
    int d_symbol = 0; // that is loaded
    Matrix d_weighted, d_sent;
    SymbolEdges d_edges;
    double d_overrun_power = 0; // at one antenna, if it matters
    Matrix d_edge_cells;        // (users, cells)
    Matrix d_edge_echo;         // (antennas, delay_bins)
};

} // namespace gr::otfs::phy
