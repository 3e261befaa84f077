// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/phy/packet.h>

#include "../math/checks.h"
#include "../math/gold_sequence.h"

#include <boost/crc.hpp>
#include <gnuradio/fec/cc_decoder.h>
#include <gnuradio/fec/cc_encoder.h>
#include <volk/volk.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>

namespace gr::otfs::phy {
namespace {

using Bytes = std::vector<std::uint8_t>;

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
constexpr int constraint_length = 7;
constexpr std::uint32_t scrambler_seed = 0x10000;

int packet_bytes(const Frame& frame, Code code)
{
    const int bits = frame.validated().bits_per_user();
    const int bytes = (code == Code::none ? bits : bits / 2 - (constraint_length - 1)) / 8;
    if (bytes <= header_bytes + crc_bytes) {
        refuse("a frame of ", bits, " bits a user has no room for a packet, whose header and CRC ",
               "take ", header_bytes + crc_bytes,
               " bytes: use more delay_bins or doppler_bins, or a higher modulation");
    }
    return bytes;
}

//! Where each coded bit is sent. A step near the golden section keeps neighbours far apart.
std::vector<int> interleaved_places(int count)
{
    std::int64_t step = std::int64_t{ count } * 377 / 987;
    while (std::gcd(step, count) != 1) {
        ++step;
    }
    std::vector<int> places(count);
    for (int i = 0; i < count; ++i) {
        places[i] = static_cast<int>(i * step % count);
    }
    return places;
}

//! The factor that suits ratios to gr-fec's decoder, whose 8-bit path metrics saturate.
float decoder_scale(Span<const float> ratios)
{
    constexpr double mean_level = 56; // of 127: the fewest packets lost, from QPSK to 64-QAM
    const std::size_t step = ratios.size() / 2048 * 6 + 1; // meets every bit of a symbol
    double sum = 0;
    int count = 0;
    for (std::size_t i = 0; i < ratios.size(); i += step) {
        if (std::isfinite(ratios[i])) {
            sum += std::abs(ratios[i]);
            ++count;
        }
    }
    return sum > 0 ? static_cast<float>(std::min(mean_level * count / sum, 1e38)) : 1.0F;
}

} // namespace

class PacketCodec::State
{
public:
    State(const Frame& frame, Code code)
        : d_packet(packet_bytes(frame, code)),
          d_plain(8 * d_packet.size()),
          d_coded(frame.bits_per_user()),
          d_levels(d_coded.size()),
          d_places(interleaved_places(frame.bits_per_user())),
          d_scramblers(frame.users),
          d_crc_field{ static_cast<int>(d_packet.size()) - crc_bytes, crc_bytes }
    {
        if (code == Code::convolutional) {
            const std::vector<int> polynomials{ 109, 79 };
            const auto bits = static_cast<int>(d_plain.size());
            d_encoder = fec::code::cc_encoder::make(bits, constraint_length, 2, polynomials, 0,
                                                    CC_TERMINATED);
            d_decoder = fec::code::cc_decoder::make(bits, constraint_length, 2, polynomials, 0, 0,
                                                    CC_TERMINATED);
        }
    }

    int payload_bytes() const { return d_crc_field.first - header_bytes; }

    void encode(int user,
                std::uint32_t sequence,
                Span<const std::uint8_t> payload,
                Span<std::uint8_t> bits)
    {
        const Bytes& scrambler = scrambler_of(user);
        require_size("bits", bits.size(), d_coded.size());
        assemble(user, sequence, payload);
        std::fill(d_coded.begin(), d_coded.end(), 0);
        std::uint8_t* plain = d_encoder ? d_plain.data() : d_coded.data();
        for (const unsigned byte : d_packet) {
            for (unsigned bit = 0; bit < 8; ++bit) {
                *plain++ = (byte >> (7 - bit)) & 1U;
            }
        }
        if (d_encoder) {
            d_encoder->generic_work(d_plain.data(), d_coded.data());
        }
        const std::uint8_t* coded = d_coded.data();
        for (const int place : d_places) {
            bits[place] = *coded++ ^ scrambler[place];
        }
    }

    Packet decode(int user, Span<const float> ratios)
    {
        require_size("soft bits", ratios.size(), d_coded.size());
        descramble(scrambler_of(user), ratios);
        const std::uint8_t* const levels = d_levels.data();
        std::transform(d_places.begin(), d_places.end(), d_coded.begin(),
                       [=](int place) { return levels[place]; });
        if (!d_decoder) {
            return parse(user, d_coded.data(), 1);
        }
        if (Packet packet = parse(user, invert_code(), 2);
            packet.status != Packet::Status::damaged) {
            return packet;
        }
        d_decoder->generic_work(d_coded.data(), d_plain.data());
        return parse(user, d_plain.data(), 1);
    }

private:
    const Bytes& scrambler_of(int user)
    {
        require_range("user", user, 0, static_cast<int>(d_scramblers.size()) - 1);
        if (d_scramblers[user].empty()) {
            d_scramblers[user] =
                gold_sequence(scrambler_seed + user, static_cast<int>(d_coded.size()));
        }
        return d_scramblers[user];
    }

    //! Leaves levels from 0 to 255 for the decoder, or decided bits if there is none.
    void descramble(const Bytes& scrambler, Span<const float> ratios)
    {
        if (!d_decoder) {
            std::transform(ratios.begin(), ratios.end(), scrambler.begin(), d_levels.begin(),
                           [](float ratio, std::uint8_t flip) { return (ratio > 0) != flip; });
            return;
        }
        volk_32f_s32f_convert_8i(reinterpret_cast<std::int8_t*>(d_levels.data()), ratios.data(),
                                 decoder_scale(ratios), ratios.size());
        std::transform(d_levels.begin(), d_levels.end(), scrambler.begin(), d_levels.begin(),
                       [](std::uint8_t level, std::uint8_t flip) { return level ^ (128 - flip); });
    }

    /*!
     * Undoes the code on hard decisions, which leaves the packet's bits in every second place.
     * At a high SNR none is wrong, and this spares the Viterbi decoder, at a twentieth of its cost.
     */
    const std::uint8_t* invert_code()
    {
        // (D^2 + D^4) times the first polynomial and (1 + D + ... + D^4) times the second sum to 1.
        constexpr std::array<int, 7> lags{ 4, 8, -1, 1, 3, 5, 7 };
        const auto count = static_cast<int>(2 * d_plain.size());
        std::uint8_t* const sums = d_levels.data();
        std::fill_n(sums, count, 0);
        for (const int lag : lags) {
            const int first = std::max(lag, 0);
            std::transform(
                sums + first, sums + count, d_coded.data() + first - lag, sums + first,
                [](std::uint8_t sum, std::uint8_t level) { return sum ^ (level >> 7U); });
        }
        return sums;
    }

    //! The user's number is checked but not sent, so no packet passes as another user's.
    std::uint32_t crc(int user) const
    {
        boost::crc_32_type sum;
        sum.process_byte(static_cast<std::uint8_t>(user));
        sum.process_bytes(d_packet.data(), d_crc_field.first);
        return sum.checksum();
    }

    void assemble(int user, std::uint32_t sequence, Span<const std::uint8_t> payload)
    {
        if (payload.size() > static_cast<std::size_t>(payload_bytes())) {
            refuse("a payload of ", payload.size(), " bytes is too long: a packet holds at most ",
                   payload_bytes());
        }
        std::fill(d_packet.begin(), d_packet.end(), 0);
        version_field.write(d_packet, link_version);
        sequence_field.write(d_packet, sequence);
        length_field.write(d_packet, payload.size());
        std::copy(payload.begin(), payload.end(), d_packet.begin() + header_bytes);
        d_crc_field.write(d_packet, crc(user));
    }

    Packet parse(int user, const std::uint8_t* bits, int stride)
    {
        for (auto& byte : d_packet) {
            unsigned value = 0;
            for (int bit = 0; bit < 8; ++bit, bits += stride) {
                value = (value << 1U) | *bits;
            }
            byte = static_cast<std::uint8_t>(value);
        }
        if (d_crc_field.read(d_packet) != crc(user)) {
            return {};
        }
        const auto version = static_cast<int>(version_field.read(d_packet));
        const auto length = static_cast<int>(length_field.read(d_packet));
        if (version > link_version) {
            return { Packet::Status::newer_version, 0, {} };
        }
        if (version == 0 || length > payload_bytes()) {
            return {};
        }
        const auto payload = d_packet.begin() + header_bytes;
        return { Packet::Status::intact,
                 sequence_field.read(d_packet),
                 { payload, payload + length } };
    }

    Bytes d_packet;
    Bytes d_plain; // the packet's bits
    Bytes d_coded;
    Bytes d_levels; // in the order in which they were sent
    std::vector<int> d_places;
    std::vector<Bytes> d_scramblers;
    Field d_crc_field;
    fec::generic_encoder::sptr d_encoder;
    fec::generic_decoder::sptr d_decoder;
};

PacketCodec::PacketCodec(const Frame& frame, Code code)
    : d_state(std::make_unique<State>(frame, code))
{
}

PacketCodec::~PacketCodec() = default;

int PacketCodec::payload_bytes() const { return d_state->payload_bytes(); }

void PacketCodec::encode(int user,
                         std::uint32_t sequence,
                         Span<const std::uint8_t> payload,
                         Span<std::uint8_t> bits)
{
    d_state->encode(user, sequence, payload, bits);
}

Packet PacketCodec::decode(int user, Span<const float> ratios)
{
    return d_state->decode(user, ratios);
}

} // namespace gr::otfs::phy
