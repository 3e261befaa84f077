// SPDX-License-Identifier: GPL-3.0-or-later
#include "ldpc_graph.h"

#include <algorithm>
#include <array>
#include <functional>

namespace gr::otfs::phy {
namespace {

constexpr int largest_lifting = 384;
constexpr std::array<int, 8> least_liftings{
    2, 3, 5, 7, 9, 11, 13, 15
}; // of each set; they double

using Entry = std::array<int, 2 + least_liftings.size()>; // row, column, and each set's shift

const std::vector<Entry>& table(int base_graph)
{
    static const std::vector<Entry> first{
#include "graph1.inc"
    };
    static const std::vector<Entry> second{
#include "graph2.inc"
    };
    return base_graph == 1 ? first : second;
}

//! Section 6.2.2. Where that would split a block for the second graph, the first repeats bits.
int choose_graph(int message_bits, int sent_bits)
{
    const double rate = static_cast<double>(message_bits) / sent_bits;
    const bool second = message_bits <= 292 || (message_bits <= 3824 && rate <= 0.67) ||
                        (message_bits <= 3840 && rate <= 0.25);
    return second ? 2 : 1;
}

//! Section 5.2.2: how many columns the message may take.
int usable_columns(int base_graph, int message_bits)
{
    if (base_graph == 1) {
        return 22;
    }
    if (message_bits > 560) {
        return message_bits > 640 ? 10 : 9;
    }
    return message_bits > 192 ? 8 : 6;
}

//! sum[i] ^= column[(i + shift) mod size]
void add_shifted(std::uint8_t* sum, const std::uint8_t* column, int shift, int size)
{
    std::transform(column + shift, column + size, sum, sum, std::bit_xor());
    std::transform(column, column + shift, sum + size - shift, sum + size - shift, std::bit_xor());
}

} // namespace

LdpcGraph::LdpcGraph(int message_bits, int sent_bits)
    : d_message_bits(message_bits), d_base_graph(choose_graph(message_bits, sent_bits))
{
    std::size_t set = 0;
    for (std::size_t tried = 0; tried < least_liftings.size(); ++tried) {
        int size = least_liftings[tried];
        while (size * usable_columns(d_base_graph, message_bits) < message_bits) {
            size *= 2;
        }
        if (size <= largest_lifting && (d_lifting == 0 || size < d_lifting)) {
            d_lifting = size;
            set = tried;
        }
    }
    for (const Entry& entry : table(d_base_graph)) {
        d_layers.resize(entry[0] + 1);
        d_layers.back().push_back({ entry[1], entry[2 + set] % d_lifting });
    }
    match_rate(sent_bits);
}

void LdpcGraph::match_rate(int sent_bits)
{
    const int skipped = punctured_columns * d_lifting;
    const int parity = message_columns() * d_lifting;
    int reached = 0;
    for (int sent = 0; sent < sent_bits;) {
        for (const auto& [from, to] :
             { std::pair(skipped, d_message_bits), std::pair(parity, word_bits()) }) {
            const int count = std::min(to - from, sent_bits - sent);
            if (count > 0) {
                d_runs.push_back({ from, sent, count });
                sent += count;
                reached = std::max(reached, from + count);
            }
        }
    }
    // A check whose own parity bit is not sent tells nothing.
    d_layers.resize(std::max(core_layers, (reached - parity + d_lifting - 1) / d_lifting));
}

void LdpcGraph::complete(Span<std::uint8_t> word) const
{
    const auto column = [&](int number) { return &word[std::size_t{ 1 } * number * d_lifting]; };
    std::fill(word.begin() + d_message_bits, word.end(), 0);

    // In the sum of the core's layers all parity cancels, but for one shift of its first column.
    std::array<std::uint8_t, largest_lifting> sum{};
    int lone_shift = 0;
    for (int layer = 0; layer < core_layers; ++layer) {
        for (const Edge edge : d_layers[layer]) {
            if (edge.column < message_columns()) {
                add_shifted(sum.data(), column(edge.column), edge.shift, d_lifting);
            } else if (edge.column == message_columns()) {
                lone_shift ^= edge.shift;
            }
        }
    }
    add_shifted(column(message_columns()), sum.data(), (d_lifting - lone_shift) % d_lifting,
                d_lifting);

    // Now each layer's last column is its only unknown one, and has no shift.
    for (std::size_t layer = 0; layer < d_layers.size(); ++layer) {
        const std::vector<Edge>& edges = d_layers[layer];
        if (layer != core_layers - 1) {
            std::for_each(edges.begin(), edges.end() - 1, [&](Edge edge) {
                add_shifted(column(edges.back().column), column(edge.column), edge.shift,
                            d_lifting);
            });
        }
    }
}

} // namespace gr::otfs::phy
