// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/phy/ldpc.h>

#include "../math/checks.h"
#include "bits.h"
#include "ldpc_decoder.h"

namespace gr::otfs::phy {
namespace {

constexpr int most_sent_bits = 1 << 20;
constexpr int most_bits_per_symbol = 10;

//! The interleaver of section 5.4.2.2 is a transposition.
template <int Width = most_bits_per_symbol, typename T>
void interleave(const std::vector<T>& selected, T* __restrict to, int width)
{
    if (width == Width) {
        const T* __restrict from = selected.data();
        const auto symbols = static_cast<std::ptrdiff_t>(selected.size()) / Width;
        for (std::ptrdiff_t symbol = 0; symbol < symbols; ++symbol) {
#pragma GCC unroll 10
            for (int bit = 0; bit < Width; ++bit) {
                to[symbol * Width + bit] = from[bit * symbols + symbol];
            }
        }
    } else if constexpr (Width > 1) {
        interleave<Width - 1>(selected, to, width);
    }
}

std::int8_t limited(int level, int most)
{
    return static_cast<std::int8_t>(std::clamp(level, -most, most));
}

} // namespace

class LdpcCode::State
{
public:
    State(int message_bits, int sent_bits, int bits_per_symbol)
        : d_graph(message_bits, sent_bits),
          d_width(bits_per_symbol),
          d_word(d_graph.word_bits()),
          d_selected_bits(sent_bits),
          d_levels(d_graph.word_bits()),
          d_selected(sent_bits),
          d_sent(sent_bits),
          d_decoder(d_graph)
    {
    }

    const LdpcGraph& graph() const { return d_graph; }
    int sent_bits() const { return static_cast<int>(d_sent.size()); }

    void encode(Span<const std::uint8_t> message, Span<std::uint8_t> sent)
    {
        require_size("message bits", message.size(), d_graph.message_bits());
        require_size("sent bits", sent.size(), d_sent.size());
        std::copy(message.begin(), message.end(), d_word.begin());
        d_graph.complete(d_word);
        for (const auto& run : d_graph.runs()) {
            std::copy_n(&d_word[run.place], run.count, &d_selected_bits[run.sent]);
        }
        interleave(d_selected_bits, sent.data(), d_width);
    }

    bool decode(Span<const float> ratios, float factor, Span<std::uint8_t> message)
    {
        require_size("soft bits", ratios.size(), d_sent.size());
        require_size("message bits", message.size(), d_graph.message_bits());
        simd().quantise(ratios.data(), sent_bits(), factor, d_sent.data());
        simd().deinterleave(d_sent.data(), sent_bits() / d_width, d_width, d_selected.data());

        const auto filler = d_levels.begin() + d_graph.message_bits();
        std::fill(d_levels.begin(), d_levels.end(), 0);
        std::fill_n(filler, d_graph.message_columns() * d_graph.lifting() - d_graph.message_bits(),
                    -ParityLayer::certain);
        int filled = 0; // a run that begins before this repeats bits
        for (const auto& run : d_graph.runs()) {
            const auto first = d_selected.begin() + run.sent;
            if (run.place >= filled) {
                std::copy_n(first, run.count, &d_levels[run.place]);
                filled = run.place + run.count;
                continue;
            }
            std::transform(first, first + run.count, &d_levels[run.place], &d_levels[run.place],
                           [](std::int8_t level, std::int8_t earlier) {
                               return limited(level + earlier, ParityLayer::most_input);
                           });
        }
        const bool solved = d_decoder.decode(d_levels);
        std::transform(d_levels.begin(), filler, message.begin(),
                       [](std::int8_t level) { return level > 0; });
        return solved;
    }

    //! Of the last decode().
    void write_extrinsic(Span<float> extrinsic)
    {
        require_size("extrinsic ratios", extrinsic.size(), d_sent.size());
        for (const auto& run : d_graph.runs()) {
            const auto first = d_selected.begin() + run.sent;
            std::transform(first, first + run.count, &d_levels[run.place], first,
                           [](std::int8_t own, std::int8_t posterior) {
                               return limited(posterior - own, ParityLayer::certain);
                           });
        }
        interleave(d_selected, d_sent.data(), d_width);
        std::transform(d_sent.begin(), d_sent.end(), extrinsic.begin(), [](std::int8_t level) {
            return static_cast<float>(level) * (1.0F / ParityLayer::unit);
        });
    }

private:
    LdpcGraph d_graph;
    int d_width;
    Bytes d_word;
    Bytes d_selected_bits;
    std::vector<std::int8_t> d_levels;   // of the word
    std::vector<std::int8_t> d_selected; // after rate matching
    std::vector<std::int8_t> d_sent;     // after the interleaver
    LdpcDecoder d_decoder;
};

LdpcCode::LdpcCode(int message_bits, int sent_bits, int bits_per_symbol)
{
    require_range("k", message_bits, 1, LdpcGraph::most_message_bits,
                  "split a longer message into blocks");
    require_range("n", sent_bits, message_bits + 1, most_sent_bits, "more than k");
    require_range("bits_per_symbol", bits_per_symbol, 1, most_bits_per_symbol);
    if (sent_bits % bits_per_symbol != 0) {
        refuse("n = ", sent_bits, " is no whole number of symbols: use a multiple of ",
               bits_per_symbol);
    }
    d_state = std::make_unique<State>(message_bits, sent_bits, bits_per_symbol);
}

LdpcCode::~LdpcCode() = default;

int LdpcCode::message_bits() const { return d_state->graph().message_bits(); }
int LdpcCode::sent_bits() const { return d_state->sent_bits(); }
int LdpcCode::base_graph() const { return d_state->graph().base_graph(); }
int LdpcCode::lifting() const { return d_state->graph().lifting(); }

void LdpcCode::encode(Span<const std::uint8_t> message, Span<std::uint8_t> sent)
{
    d_state->encode(message, sent);
}

bool LdpcCode::decode(Span<const float> ratios, Span<std::uint8_t> message)
{
    constexpr double usual_mean = 4.5; // of true ratios, a little above the usual rates' thresholds
    constexpr float unit = ParityLayer::unit;
    if (d_state->decode(ratios, unit, message)) {
        return true;
    }
    const float factor = factor_for_mean(ratios, usual_mean * unit);
    const bool far_off = factor > 2 * unit || factor < unit / 2;
    // A failed first try is the better guess, if the ratios were true after all.
    Bytes second(far_off ? message.size() : 0);
    if (!far_off || !d_state->decode(ratios, factor, second)) {
        return false;
    }
    std::copy(second.begin(), second.end(), message.begin());
    return true;
}

bool LdpcCode::decode(Span<const float> ratios, Span<std::uint8_t> message, Span<float> extrinsic)
{
    const bool solved = decode_true(ratios, message);
    write_extrinsic(extrinsic);
    return solved;
}

bool LdpcCode::decode_true(Span<const float> ratios, Span<std::uint8_t> message)
{
    return d_state->decode(ratios, ParityLayer::unit, message);
}

void LdpcCode::write_extrinsic(Span<float> extrinsic) { d_state->write_extrinsic(extrinsic); }

} // namespace gr::otfs::phy
