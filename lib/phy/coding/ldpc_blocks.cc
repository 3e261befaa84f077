// SPDX-License-Identifier: GPL-3.0-or-later
// A packet as LDPC blocks: the segmentation and concatenation of TS 38.212.
#include <gnuradio/otfs/phy/ldpc.h>

#include "channel_code.h"
#include "ldpc_graph.h"

#include <boost/crc.hpp>

namespace gr::otfs::phy {
namespace {

constexpr int block_crc_bytes = 3;
constexpr float certain_ratio = 40;

//! CRC24B of section 5.1. Over a block with its CRC it is 0.
std::uint32_t block_crc(const Bytes& block, int count)
{
    boost::crc_optimal<24, 0x800063> sum;
    sum.process_bytes(block.data(), count);
    return sum.checksum();
}

class LdpcBlocks final : public ChannelCode
{
public:
    LdpcBlocks(int bits, int message_bits, int bits_per_symbol)
        : d_blocks((message_bits - 1) / LdpcGraph::most_message_bits + 1),
          d_block(std::max(1, message_bits / d_blocks / 8)),
          d_share(static_cast<int>(d_block.size()) - (d_blocks > 1 ? block_crc_bytes : 0)),
          d_plain(8 * d_block.size()),
          d_short_blocks(d_blocks - bits / bits_per_symbol % d_blocks),
          d_short(static_cast<int>(d_plain.size()),
                  bits / bits_per_symbol / d_blocks * bits_per_symbol,
                  bits_per_symbol),
          d_long(d_short.message_bits(), d_short.sent_bits() + bits_per_symbol, bits_per_symbol),
          d_sent(d_long.sent_bits())
    {
    }

    int message_bytes() const override { return d_blocks * d_share; }
    int blocks() const override { return d_blocks; }

    void encode(const Bytes& message, Span<std::uint8_t> bits) override
    {
        for (int block = 0; block < d_blocks; ++block) {
            encode_block(block, message, part(block, bits));
        }
    }

    bool decode(Span<const float> ratios, const Check& check, Decoding& decoding) override
    {
        auto& known = decoding.known_blocks;
        const auto learn_from = [&](int block) {
            if (decoding.iterated) {
                decoding.extrinsic.resize(ratios.size());
                code(block).write_extrinsic(part<float>(block, decoding.extrinsic));
            }
        };
        for (int block = 0; block < d_blocks; ++block) {
            known[block] = known[block] || decode_block(block, ratios, decoding);
            if (!known[block]) {
                learn_from(block);
            }
        }
        if (std::find(known.begin(), known.end(), false) == known.end()) {
            if (check(decoding.message)) {
                return true;
            }
            known.assign(d_blocks, false); // some block has passed by chance, or has no CRC
            decoding.extrinsic.assign(decoding.iterated ? ratios.size() : 0, 0);
            if (d_blocks == 1) {
                learn_from(0);
            }
        }
        for (int block = 0; block < d_blocks && decoding.iterated; ++block) {
            if (known[block]) {
                const auto extrinsic = part<float>(block, decoding.extrinsic);
                encode_block(block, decoding.message, { d_sent.data(), extrinsic.size() });
                std::transform(d_sent.data(), d_sent.data() + extrinsic.size(), extrinsic.begin(),
                               [](float bit) { return (2 * bit - 1) * certain_ratio; });
            }
        }
        return false;
    }

private:
    LdpcCode& code(int block) { return block < d_short_blocks ? d_short : d_long; }

    //! A block's part of a frame's bits.
    template <typename T>
    Span<T> part(int block, Span<T> all)
    {
        const int longer = std::max(0, block - d_short_blocks);
        const int first = (block - longer) * d_short.sent_bits() + longer * d_long.sent_bits();
        return { all.data() + first, static_cast<std::size_t>(code(block).sent_bits()) };
    }

    void encode_block(int block, const Bytes& message, Span<std::uint8_t> bits)
    {
        std::copy_n(message.begin() + std::ptrdiff_t{ block } * d_share, d_share, d_block.begin());
        std::uint32_t crc = block_crc(d_block, d_share);
        for (auto byte = d_block.end(); byte != d_block.begin() + d_share; crc >>= 8U) {
            *--byte = static_cast<std::uint8_t>(crc);
        }
        unpack(d_block, d_plain.data());
        code(block).encode(d_plain, bits);
    }

    bool decode_block(int block, Span<const float> ratios, Decoding& decoding)
    {
        const bool solved = decoding.iterated
                                ? code(block).decode_true(part(block, ratios), d_plain)
                                : code(block).decode(part(block, ratios), d_plain);
        pack(d_plain.data(), d_block);
        std::copy_n(d_block.begin(), d_share,
                    decoding.message.begin() + std::ptrdiff_t{ block } * d_share);
        // The packet's own CRC follows, so a block that passes every parity check needs no other.
        // Zeros pass the CRC, and are also what a decoder that has heard nothing decides.
        return d_blocks == 1 || solved ||
               (*std::max_element(d_block.begin(), d_block.end()) > 0 &&
                block_crc(d_block, static_cast<int>(d_block.size())) == 0);
    }

    int d_blocks;
    Bytes d_block; // a share of the message, and its CRC if there are several
    int d_share;
    Bytes d_plain;
    int d_short_blocks; // the rest have one symbol more
    LdpcCode d_short;
    LdpcCode d_long;
    Bytes d_sent;
};

} // namespace

std::unique_ptr<ChannelCode> make_ldpc_code(int bits, int message_bits, int bits_per_symbol)
{
    return std::make_unique<LdpcBlocks>(bits, message_bits, bits_per_symbol);
}

} // namespace gr::otfs::phy
