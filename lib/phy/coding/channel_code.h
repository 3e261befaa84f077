// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/phy/packet.h>

#include "bits.h"

#include <functional>

namespace gr::otfs::phy {

//! Between the bytes of a packet and the bits of one frame: soft bits in, and soft bits out.
class ChannelCode
{
public:
    //! Whether a message is the one that was sent, by its own CRC.
    using Check = std::function<bool(const Bytes&)>;

    virtual ~ChannelCode() = default;

    virtual int message_bytes() const = 0;

    //! The parts that are decoded apart.
    virtual int blocks() const { return 1; }

    virtual void encode(const Bytes& message, Span<std::uint8_t> bits) = 0;

    /*!
     * Decodes ratios log(P(1) / P(0)) into `decoding`, whose message and known blocks have this
     * code's sizes. Returns whether the message passes the check. If it does not, a code that has
     * extrinsic ratios to give leaves them there, if they are wanted.
     */
    virtual bool decode(Span<const float> ratios, const Check& check, Decoding& decoding) = 0;
};

//! These take a frame's bits_per_user().
std::unique_ptr<ChannelCode> make_no_code(int bits);
std::unique_ptr<ChannelCode> make_convolutional_code(int bits);
std::unique_ptr<ChannelCode> make_ldpc_code(int bits, int message_bits, int bits_per_symbol);

} // namespace gr::otfs::phy
