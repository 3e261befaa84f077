// SPDX-License-Identifier: GPL-3.0-or-later
#include "ldpc_decoder.h"

#include <algorithm>
#include <limits>
#include <memory>
#include <numeric>
#include <utility>

namespace gr::otfs::phy {
namespace {

constexpr int most_sweeps = 40; // twice as many gain under 0.05 dB
// A block is given up once so many sweeps in a row have not lessened its failed checks. In a
// short block that count is too noisy to be trusted as soon.
constexpr double least_progress = 0.99;
constexpr int patience = 3;
constexpr int patience_of_short_blocks = 10;
// Min-sum sweeps go on while each leaves at most this share of the failed checks.
constexpr double brisk = 0.9;

} // namespace

LdpcDecoder::LdpcDecoder(const LdpcGraph& graph)
    : d_graph(graph),
      d_padded((graph.lifting() + ParityLayer::slack - 1) / ParityLayer::slack *
               ParityLayer::slack),
      d_columns(graph.columns()),
      d_order(graph.layers().size())
{
    // A check with both punctured bits learns nothing until other checks have told of one. Small
    // checks are the surest. This order spares a quarter of the sweeps.
    const auto rank = [&](int layer) {
        const auto& edges = graph.layers()[layer];
        return std::pair(edges[1].column < LdpcGraph::punctured_columns, edges.size());
    };
    std::iota(d_order.begin(), d_order.end(), 0);
    std::stable_sort(d_order.begin(), d_order.end(),
                     [&](int a, int b) { return rank(a) < rank(b); });

    std::size_t messages = 0;
    for (const auto& edges : graph.layers()) {
        messages += edges.size() * d_padded;
    }
    const std::size_t column_bytes = d_padded + ParityLayer::slack;
    const std::size_t needed = messages + (d_columns.size() + d_runs.size()) * column_bytes;
    d_storage.resize(needed + ParityLayer::slack);
    void* start = d_storage.data();
    std::size_t room = d_storage.size();
    d_messages = { static_cast<std::int8_t*>(std::align(ParityLayer::slack, needed, start, room)),
                   messages };
    std::int8_t* next = d_messages.end();
    for (Column& column : d_columns) {
        column.beliefs = std::exchange(next, next + column_bytes);
    }
    for (ParityLayer::Run& run : d_runs) {
        run.updated = std::exchange(next, next + column_bytes);
    }
}

bool LdpcDecoder::decode(Span<std::int8_t> levels)
{
    const int size = d_graph.lifting();
    std::fill(d_messages.begin(), d_messages.end(), 0);
    std::int8_t* run = levels.data();
    for (Column& column : d_columns) {
        std::copy_n(run, std::min(size, ParityLayer::slack),
                    std::copy_n(run, size, column.beliefs));
        column.shift = 0;
        run += size;
    }

    const int most_idle = is_short() ? patience_of_short_blocks : patience;
    bool done = false;
    bool exact = false;
    int fewest = std::numeric_limits<int>::max();
    for (int count = 0, idle = 0; count < most_sweeps && idle < most_idle && !done; ++count) {
        const int failed = sweep(exact);
        idle = failed < least_progress * fewest ? 0 : idle + 1;
        if (!exact && failed > brisk * fewest) {
            exact = true;
            idle = 0;
            fewest = std::numeric_limits<int>::max();
        } else {
            fewest = std::min(fewest, failed);
        }
        done = solved();
    }

    run = levels.data();
    for (const Column& column : d_columns) {
        run = std::rotate_copy(column.beliefs, column.beliefs + size - column.shift,
                               column.beliefs + size, run);
    }
    return done;
}

ParityLayer LdpcDecoder::view(const std::vector<LdpcGraph::Edge>& edges)
{
    const int size = d_graph.lifting();
    for (std::size_t i = 0; i < edges.size(); ++i) {
        const Column& column = d_columns[edges[i].column];
        const int more = edges[i].shift - column.shift;
        d_runs[i].beliefs = column.beliefs;
        d_runs[i].shift = more + (more < 0 ? 1 : 0) * size;
    }
    return { size, static_cast<int>(edges.size()), d_runs.data(), nullptr, false };
}

int LdpcDecoder::sweep(bool exact)
{
    int failed = 0;
    std::int8_t* messages = d_messages.data();
    for (const int index : d_order) {
        const auto& edges = d_graph.layers()[index];
        ParityLayer layer = view(edges);
        layer.exact = exact;
        layer.messages = std::exchange(messages, messages + edges.size() * d_padded);
        failed += simd().update_layer(layer);
        for (std::size_t i = 0; i < edges.size(); ++i) {
            Column& column = d_columns[edges[i].column];
            std::swap(column.beliefs, d_runs[i].updated);
            column.shift = edges[i].shift;
        }
    }
    return failed;
}

bool LdpcDecoder::solved()
{
    // The first layers check every bit of the message, and in a long block never pass by chance.
    const auto& layers = d_graph.layers();
    return std::all_of(layers.begin(),
                       is_short() ? layers.end() : layers.begin() + LdpcGraph::core_layers,
                       [&](const auto& edges) { return simd().layer_holds(view(edges)); });
}

} // namespace gr::otfs::phy
