// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/phy/frame.h>
#include <gnuradio/otfs/phy/span.h>

#include <memory>

namespace gr::otfs::phy {

/*!
 * \brief Where an OFDM frame has its pilots and its data. docs/air-interface.md defines both.
 *
 * The pilots lie on an even comb of subcarriers, in symbols spread over the frame. All users share
 * them, each with a cyclic shift of its own, as they share OTFS's pilot.
 */
struct Lattice {
    //! It is costly to make, so frames of one geometry share one.
    static std::shared_ptr<const Lattice> of(const Frame& frame);

    explicit Lattice(const Frame& frame);

    std::vector<int> symbols;     //!< that hold pilots
    std::vector<int> subcarriers; //!< signed, from the lowest up
    int spacing = 1;              //!< between those
    std::vector<Complex> cover;   //!< (symbols, subcarriers): QPSK that is common to all users
    std::vector<int> data_places; //!< the cell of each data symbol

    //! What a user's pilot has on each of the subcarriers, under the cover.
    std::vector<Complex> sequence(const Frame& frame, int user) const;

    //! Fills the cells with a user's pilots, whose `sequence` this is, and its data symbols.
    void insert(const Frame& frame,
                Span<const Complex> sequence,
                Span<const Complex> data,
                Span<Complex> cells) const;
};

} // namespace gr::otfs::phy
