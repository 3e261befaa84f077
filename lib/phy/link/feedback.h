// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/phy/constellation.h>
#include <gnuradio/otfs/phy/packet.h>

#include "../waveform/cell_mapper.h"

#include <optional>

namespace gr::otfs::phy {

//! The way back: from equalised symbols, through the code if there is one, to beliefs.
class Feedback
{
public:
    Feedback(const Frame& frame, std::optional<Code> code);

    //! Forgets the last frame.
    void reset();

    //! Tries the packets that are still missing. Returns whether none is.
    bool decode(const Outputs& symbols,
                const std::vector<double>& variances,
                const SymbolVariances& each);

    //! What the constellation and the code add to the symbols that decode() saw last.
    const Beliefs& believe(const Outputs& symbols,
                           const std::vector<double>& variances,
                           const SymbolVariances& each,
                           CellMapper& mapper);

    const std::vector<Packet>& packets() const { return d_packets; }

    //! For each user, the blocks of its packet that have not passed their CRC.
    std::vector<int> lost_blocks() const;

    //! Whether any missing packet could be decoded, if each user's variance fell to its bound.
    bool hopeful(const std::vector<double>& bounds) const;

private:
    bool decoded(int user) const
    {
        return d_codec && d_packets[user].status != Packet::Status::damaged;
    }
    double soften(int user, Span<const Complex> symbols, double variance);
    double soften_each(int user, Span<const Complex> symbols, Span<const float> variances);

    Frame d_frame;
    Constellation d_constellation;
    std::optional<PacketCodec> d_codec;
    std::vector<Packet> d_packets;
    std::vector<Decoding> d_decodings;
    std::vector<bool> d_certain; // whether a user's beliefs are those of its packet
    std::vector<float> d_ratios;
    std::vector<std::uint8_t> d_bits;
    std::vector<Complex> d_symbols;
    std::vector<Complex> d_doubts;
    Matrix d_means;
    Beliefs d_beliefs{};
};

} // namespace gr::otfs::phy
