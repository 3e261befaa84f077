// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/phy/packet.h>
#include <gnuradio/sync_block.h>

namespace gr::otfs {

/*!
 * \brief Turns each PDU on message port "pdus" into the bits of one frame, one a byte.
 *
 * Packets are numbered from 0. A PDU that is malformed or too long is counted and left out, and
 * so is one that arrives while 256 MB wait. The block ends when its publisher has ended and
 * every PDU has left.
 */
class OTFS_API packet_encoder : public gr::sync_block
{
public:
    using sptr = std::shared_ptr<packet_encoder>;

    static sptr make(const phy::Frame& frame, int user, phy::Code code = phy::Code::convolutional);
    //! With `bundle`, small PDUs that wait share a frame, and large ones are split.
    static sptr make(const phy::Frame& frame, int user, phy::Code code, bool bundle);

    virtual std::uint64_t packets() const = 0;
    virtual std::uint64_t refused() const = 0;
    //! For how many more packets PDUs have been taken.
    virtual std::size_t backlog() const = 0;

protected:
    using gr::sync_block::sync_block;
};

} // namespace gr::otfs
