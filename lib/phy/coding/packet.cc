// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/phy/packet.h>

#include "../math/checks.h"
#include "../math/gold_sequence.h"
#include "../math/simd/kernels.h"
#include "channel_code.h"

#include <boost/crc.hpp>

#include <numeric>

namespace gr::otfs::phy {
namespace {

//! A big-endian number in a packet.
struct Field {
    int first;
    int size;

    void write(Bytes& packet, std::uint32_t value) const
    {
        for (int i = size - 1; i >= 0; --i, value >>= 8U) {
            packet[first + i] = static_cast<std::uint8_t>(value);
        }
    }

    std::uint32_t read(const Bytes& packet) const
    {
        return std::accumulate(packet.begin() + first, packet.begin() + first + size, 0U,
                               [](std::uint32_t sum, std::uint8_t x) { return (sum << 8U) | x; });
    }
};

constexpr Field version_field{ 0, 1 };
constexpr Field sequence_field{ 1, 4 };
constexpr Field length_field{ 5, 3 };
constexpr int header_bytes = 8;
constexpr int crc_bytes = 4;
constexpr std::uint32_t scrambler_seed = 0x10000;

std::unique_ptr<ChannelCode> make_code(const Frame& frame, Code code)
{
    const int bits = frame.validated().bits_per_user();
    const auto require_room = [&](int bytes) {
        if (bytes <= header_bytes + crc_bytes) {
            refuse("a frame of ", bits, " bits a user has no room for a packet, whose header and ",
                   "CRC take ", header_bytes + crc_bytes,
                   " bytes: use more delay_bins or doppler_bins, or a higher modulation");
        }
    };
    const auto ldpc = [&](std::int64_t share, int of) {
        const auto message_bits = static_cast<int>(bits * share / of);
        require_room(message_bits / 8);
        return make_ldpc_code(bits, message_bits, static_cast<int>(frame.modulation));
    };
    switch (code) {
    case Code::ldpc_1_3:
        return ldpc(1, 3);
    case Code::ldpc_1_2:
        return ldpc(1, 2);
    case Code::ldpc_2_3:
        return ldpc(2, 3);
    case Code::ldpc_3_4:
        return ldpc(3, 4);
    case Code::ldpc_5_6:
        return ldpc(5, 6);
    case Code::automatic:
        refuse("code = auto needs a downlink, over which the base station chooses: name a code");
    default:
        auto made = code == Code::none ? make_no_code(bits) : make_convolutional_code(bits);
        require_room(made->message_bytes());
        return made;
    }
}

//! Changes the sign of each ratio whose bit the scrambler flips.
void flip(const Bytes& scrambler, Span<const float> from, float* to)
{
    simd().flip(from.data(), scrambler.data(), static_cast<int>(from.size()), to);
}

} // namespace

class PacketCodec::State
{
public:
    State(const Frame& frame, Code code)
        : d_code(make_code(frame, code)),
          d_packet(d_code->message_bytes()),
          d_ratios(frame.bits_per_user()),
          d_scramblers(frame.users),
          d_crc_field{ d_code->message_bytes() - crc_bytes, crc_bytes }
    {
    }

    int payload_bytes() const { return d_crc_field.first - header_bytes; }
    int blocks() const { return d_code->blocks(); }

    void encode(int user,
                std::uint32_t sequence,
                Span<const std::uint8_t> payload,
                int version,
                Span<std::uint8_t> bits)
    {
        const Bytes& scrambler = scrambler_of(user);
        require_size("bits", bits.size(), d_ratios.size());
        assemble(user, sequence, payload, version);
        d_code->encode(d_packet, bits);
        std::transform(bits.begin(), bits.end(), scrambler.begin(), bits.begin(), std::bit_xor());
    }

    Packet decode(int user, Span<const float> ratios, Decoding& decoding)
    {
        const Bytes& scrambler = scrambler_of(user);
        require_size("soft bits", ratios.size(), d_ratios.size());
        flip(scrambler, ratios, d_ratios.data());
        decoding.message.resize(d_packet.size());
        decoding.known_blocks.resize(blocks());
        const auto check = [&](const Bytes& packet) {
            return d_crc_field.read(packet) == crc(user, packet);
        };
        if (!d_code->decode(d_ratios, check, decoding)) {
            flip(scrambler, decoding.extrinsic, decoding.extrinsic.data());
            return {};
        }
        decoding.known_blocks.assign(blocks(), true);
        decoding.extrinsic.clear();
        return parse(decoding.message);
    }

private:
    const Bytes& scrambler_of(int user)
    {
        require_range("user", user, 0, static_cast<int>(d_scramblers.size()) - 1);
        if (d_scramblers[user].empty()) {
            d_scramblers[user] =
                gold_sequence(scrambler_seed + user, static_cast<int>(d_ratios.size()));
        }
        return d_scramblers[user];
    }

    //! The user's number is checked but not sent, so no packet passes as another user's.
    std::uint32_t crc(int user, const Bytes& packet) const
    {
        boost::crc_32_type sum;
        sum.process_byte(static_cast<std::uint8_t>(user));
        sum.process_bytes(packet.data(), d_crc_field.first);
        return sum.checksum();
    }

    void assemble(int user, std::uint32_t sequence, Span<const std::uint8_t> payload, int version)
    {
        if (payload.size() > static_cast<std::size_t>(payload_bytes())) {
            refuse("a payload of ", payload.size(), " bytes is too long: a packet holds at most ",
                   payload_bytes());
        }
        std::fill(d_packet.begin(), d_packet.end(), 0);
        version_field.write(d_packet, version);
        sequence_field.write(d_packet, sequence);
        length_field.write(d_packet, payload.size());
        std::copy(payload.begin(), payload.end(), d_packet.begin() + header_bytes);
        d_crc_field.write(d_packet, crc(user, d_packet));
    }

    Packet parse(const Bytes& packet) const
    {
        const auto version = static_cast<int>(version_field.read(packet));
        const auto length = static_cast<int>(length_field.read(packet));
        if (version > segment_version) {
            return { Packet::Status::newer_version, 0, {} };
        }
        if (version == 0 || length > payload_bytes()) {
            return {};
        }
        const auto payload = packet.begin() + header_bytes;
        return { Packet::Status::intact,
                 sequence_field.read(packet),
                 { payload, payload + length },
                 version == bundle_version,
                 version == segment_version };
    }

    std::unique_ptr<ChannelCode> d_code;
    Bytes d_packet;
    std::vector<float> d_ratios; // descrambled
    std::vector<Bytes> d_scramblers;
    Field d_crc_field;
};

PacketCodec::PacketCodec(const Frame& frame, Code code)
    : d_state(std::make_unique<State>(frame, code))
{
}

PacketCodec::~PacketCodec() = default;

int PacketCodec::payload_bytes() const { return d_state->payload_bytes(); }

int PacketCodec::blocks() const { return d_state->blocks(); }

void PacketCodec::encode(int user,
                         std::uint32_t sequence,
                         Span<const std::uint8_t> payload,
                         Span<std::uint8_t> bits)
{
    d_state->encode(user, sequence, payload, link_version, bits);
}

void PacketCodec::encode(int user, const Packet& packet, Span<std::uint8_t> bits)
{
    d_state->encode(user, packet.sequence, packet.payload, packet.version(), bits);
}

Packet PacketCodec::decode(int user, Span<const float> ratios)
{
    Decoding once;
    once.iterated = false;
    return decode(user, ratios, once);
}

Packet PacketCodec::decode(int user, Span<const float> ratios, Decoding& decoding)
{
    return d_state->decode(user, ratios, decoding);
}

} // namespace gr::otfs::phy
