// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "../math/simd/kernels.h"
#include "../waveform/ofdm.h"
#include "taps.h"

namespace gr::otfs::phy {

/*!
 * \brief The channel of one OFDM symbol as a linear map, inter-carrier interference included.
 *
 * Within a symbol each path's Doppler rotation is expanded in Legendre polynomials of time.
 * Term 0 is the usual response of each cell. Every further term is a response of its own,
 * followed by a multiplication in time. So applying the map costs a few FFTs an antenna,
 * however many paths there are.
 */
class SymbolChannel
{
public:
    SymbolChannel(const Frame& frame, int antennas);

    /*!
     * Takes a frame's channels, with every gain times `gain`.
     * Uses just enough terms to keep the model's error well under `noise_variance`.
     */
    void prepare(const std::vector<const Channel*>& channels, double gain, double noise_variance);

    void load_symbol(int symbol);

    //! Term 0 of each prepared channel, from cell `first`: (users * antennas, any width).
    void responses(int first, View out) const;

    //! The power that a cell of the user spills onto other subcarriers, over all antennas.
    double spilled_power(int user) const { return d_users[user].spilled_power; }

    //! Takes (users, delay_bins). Returns (antennas, delay_bins), valid until the next call.
    ConstView apply(ConstView sent);

    //! sent = adjoint(map) * (map * direction - received). `received` may have no rows.
    void apply_normal(ConstView direction, ConstView received, View sent);

    //! Subtracts from `matched` what the interference of `sent` puts through adjoint(term 0).
    void subtract_interference(ConstView sent, View matched);

private:
    struct User {
        int first_tap;
        int taps;
        double spilled_power;
    };

    int terms_needed(const std::vector<const Channel*>& channels, double tolerance) const;
    double prepare_tap(int index, const Tap& tap, double gain);
    View term(int index) const { return d_cells.slice(index * d_antennas, d_antennas); }
    void spread(ConstView sent, int first_term);
    void interference(int antenna, Complex* cells);
    void gather(int terms, View sent, Store store);

    Frame d_frame;
    int d_antennas;
    int d_terms = 1;
    int d_strip = 0; // cells that are worked on together
    Ofdm d_ofdm;
    Matrix d_polynomials; // (max terms, fft_length), over fft_length
    std::vector<User> d_users;
    Matrix d_delay_phases; // (taps, delay_bins); the taps are all users'
    Matrix d_tap_weights;  // (taps * symbols, terms * antennas)
    Matrix d_weights;      // of the loaded symbol: (terms * antennas, taps)
    Matrix d_adjoint;
    Matrix d_echoes; // (taps, strip)
    Matrix d_cells;  // (terms * antennas, delay_bins)
    Matrix d_times, d_spilled, d_gains, d_rotations;
};

} // namespace gr::otfs::phy
