// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/phy/frame.h>
#include <gnuradio/otfs/phy/span.h>

#include <array>
#include <cstdint>
#include <memory>

namespace gr::otfs::phy {

enum class Code : std::uint8_t {
    convolutional,
    none,
    ldpc_1_3,
    ldpc_1_2,
    ldpc_2_3,
    ldpc_3_4,
    ldpc_5_6,
    automatic //!< for a receiver: each packet has a RateMark, which names its modulation and code
};

//! As Python and the commands name them, in the same order.
constexpr std::array<const char*, 8> code_names{ "convolutional", "none",     "ldpc-1/3",
                                                 "ldpc-1/2",      "ldpc-2/3", "ldpc-3/4",
                                                 "ldpc-5/6",      "auto" };
constexpr const char* name_of(Code code) { return code_names.at(static_cast<std::size_t>(code)); }

//! Of the packets and the preamble, as docs/packet-format.md defines them. Every packet carries it.
constexpr int link_version = 1;
//! That of a packet whose payload is a bundle of PDUs.
constexpr int bundle_version = 2;
//! That of a packet whose payload is a segment of a two-way link.
constexpr int segment_version = 3;

struct Packet {
    enum class Status : std::uint8_t { intact, damaged, newer_version };

    Status status = Status::damaged;
    std::uint32_t sequence = 0;
    std::vector<std::uint8_t> payload; //!< empty unless the packet is intact
    bool bundled = false;              //!< whether that is for an Unbundler
    bool segment = false;              //!< whether it is a two-way link's

    // A receiver's loop sets these, also for a damaged packet.
    int marked_rate = -1; //!< with Code::automatic, the index into marked_rates
    double sinr = 0;      //!< of its symbols, before anything is known of the data

    int version() const
    {
        if (segment) {
            return segment_version;
        }
        return bundled ? bundle_version : link_version;
    }
};

//! What the decoder has learnt of one packet, for a receiver that tries it again.
struct Decoding {
    bool iterated = true; //!< whether the ratios are true ones, and extrinsic ones are wanted
    std::vector<std::uint8_t> message;
    std::vector<bool> known_blocks; //!< which have passed their CRC. Clear it for a new packet
    std::vector<float> extrinsic; //!< after a failure: what the code adds to each ratio, or nothing
};

//! Between one user's packet and the bits of one frame: header, CRC, code, interleaver, scrambler.
class OTFS_API PacketCodec
{
public:
    PacketCodec(const Frame& frame, Code code);
    ~PacketCodec();

    //! The most that one packet holds.
    int payload_bytes() const;

    //! The parts of a packet that are decoded apart.
    int blocks() const;

    //! Fills bits_per_user() bits, one a byte.
    void encode(int user,
                std::uint32_t sequence,
                Span<const std::uint8_t> payload,
                Span<std::uint8_t> bits);
    //! The same for a packet of any version.
    void encode(int user, const Packet& packet, Span<std::uint8_t> bits);

    //! Takes bits_per_user() ratios log(P(1) / P(0)), at any common scale. LDPC does best with true
    //! ones.
    Packet decode(int user, Span<const float> ratios);

    //! One of several tries at a packet, with better ratios each time.
    Packet decode(int user, Span<const float> ratios, Decoding& decoding);

private:
    class State;
    std::unique_ptr<State> d_state;
};

} // namespace gr::otfs::phy
