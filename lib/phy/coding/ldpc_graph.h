// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/phy/span.h>

#include <cstdint>

namespace gr::otfs::phy {

/*!
 * \brief The parity checks of TS 38.212 section 5.3.2 that a block of one size needs.
 *
 * A word is columns() runs of lifting() bits: the message, zeros that fill its last columns, and
 * then the parity. Check i of a layer sums bit (i + shift) mod lifting() of each edge's column.
 */
class LdpcGraph
{
public:
    struct Edge {
        int column;
        int shift;
    };
    //! Bits that follow each other both in the word and, from `sent`, in what is sent of it.
    struct Run {
        int place;
        int sent;
        int count;
    };

    static constexpr int most_message_bits = 8448;
    static constexpr int core_layers = 4;       //!< whose parity bits depend on each other
    static constexpr int punctured_columns = 2; //!< the first of the message, which are never sent

    LdpcGraph(int message_bits, int sent_bits);

    int base_graph() const { return d_base_graph; }
    int lifting() const { return d_lifting; }
    int message_bits() const { return d_message_bits; }
    int message_columns() const { return d_base_graph == 1 ? 22 : 10; }
    int columns() const { return message_columns() + static_cast<int>(d_layers.size()); }
    int word_bits() const { return columns() * d_lifting; }

    //! Each in the order of its columns.
    const std::vector<std::vector<Edge>>& layers() const { return d_layers; }

    //! The rate matching of section 5.4.2.1, for redundancy version 0.
    const std::vector<Run>& runs() const { return d_runs; }

    //! Fills in the rest of a word that begins with its message. One bit a byte.
    void complete(Span<std::uint8_t> word) const;

private:
    void match_rate(int sent_bits);

    int d_message_bits;
    int d_base_graph;
    int d_lifting = 0;
    std::vector<std::vector<Edge>> d_layers;
    std::vector<Run> d_runs;
};

} // namespace gr::otfs::phy
