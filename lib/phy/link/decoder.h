// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/phy/rates.h>

#include "../interfaces.h"

#include <map>
#include <optional>

namespace gr::otfs::phy {

//! The opposite of as_noise().
inline Variances variances_of(const Noise& noise)
{
    return noise.each.size() > 0 ? Variances(noise.each.begin(), noise.each.end())
                                 : Variances{ static_cast<float>(noise.variance) };
}

//! From detected symbols to packets, and to beliefs about the symbols.
class Decoder
{
public:
    explicit Decoder(const Frame& frame) : d_frame(frame), d_users(frame.users), d_beliefs(frame) {}

    //! Begins a frame, with a rate for each user. That of Code::automatic is read from its mark.
    void start(const std::vector<Rate>& rates);

    //! Tries the packets that are still missing. Where that shows a user's modulation, its
    //! variances are measured again.
    void decode(Detection& detection);

    //! Sets the beliefs to what the constellations and the codes add to that same detection.
    const Beliefs& believe(const Detection& detection);
    const Beliefs& beliefs() const { return d_beliefs; }

    const std::vector<Packet>& packets() const { return d_packets; }
    bool delivered(int user) const { return d_packets[user].status != Packet::Status::damaged; }
    //! The blocks of its packet that have not passed their CRC.
    int lost_blocks(int user) const;
    //! The payload bits in a symbol; 0 without a code.
    double payload_rate(int user) const;

private:
    struct Demapper {
        Demapper(const Frame& frame, std::optional<Code> code)
            : bits(frame.bits_per_user()), modulation(frame.modulation), constellation(modulation)
        {
            if (code) {
                codec.emplace(frame, *code);
            }
        }

        int bits; //!< in a frame
        Modulation modulation;
        Constellation constellation;
        std::optional<PacketCodec> codec;
    };
    struct User {
        Demapper* demapper = nullptr;
        Decoding decoding;
        bool marked = false;
        bool certain = false; //!< whether its beliefs are already those of its packet
    };

    void use(int user, const Rate& rate);
    void forget_beliefs();
    void follow_mark(int user, Detection& detection);
    void soften(int user, Span<const Complex> symbols, const Variances& noise);

    Frame d_frame;
    std::map<std::pair<Modulation, std::optional<Code>>, std::unique_ptr<Demapper>> d_demappers;
    std::optional<RateMark> d_mark;
    std::vector<User> d_users;
    std::vector<Packet> d_packets;
    Beliefs d_beliefs;
    std::vector<float> d_ratios;
    std::vector<std::uint8_t> d_bits;
    std::vector<int> d_levels;
    Variances d_variances;
    std::vector<float> d_of_decisions, d_of_symbols; // the weights of each in the means
};

} // namespace gr::otfs::phy
