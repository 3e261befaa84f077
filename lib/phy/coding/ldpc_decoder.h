// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "../math/simd/kernels.h"
#include "ldpc_graph.h"

#include <array>

namespace gr::otfs::phy {

//! Layered belief propagation, which stops once every check holds or none improves.
class LdpcDecoder
{
public:
    //! The graph must outlive the decoder.
    explicit LdpcDecoder(const LdpcGraph& graph);

    //! Replaces a word's levels, as ParityLayer defines them, by their posteriors. Returns whether
    //! those form a word of the code.
    bool decode(Span<std::int8_t> levels);

private:
    //! A column's beliefs, as ParityLayer holds them.
    struct Column {
        std::int8_t* beliefs;
        int shift; // which they already have
    };

    bool is_short() const { return d_graph.message_bits() < 2000; }
    ParityLayer view(const std::vector<LdpcGraph::Edge>& edges);
    int sweep(bool exact);
    bool solved();

    const LdpcGraph& d_graph;
    int d_padded; // the lifting size, in whole vectors
    std::vector<std::int8_t> d_storage;
    Span<std::int8_t> d_messages;
    std::vector<Column> d_columns;
    std::vector<int> d_order; // of the layers in a sweep
    std::array<ParityLayer::Run, ParityLayer::most_degree>
        d_runs{}; // `updated` holds spare columns
};

} // namespace gr::otfs::phy
