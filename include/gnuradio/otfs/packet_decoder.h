// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/phy/packet.h>
#include <gnuradio/otfs/resuming_block.h>

#include <functional>
#include <optional>

namespace gr::otfs {

struct PacketCounts {
    std::uint64_t packets = 0;           //!< delivered
    std::uint64_t damaged = 0;           //!< heard, but not delivered
    std::uint64_t lost = 0;              //!< sequence numbers missing between delivered packets
    std::optional<phy::Code> heard_code; //!< while the user sends with another code than ours
    std::uint64_t missed = 0;            //!< those of `lost` that are not among `damaged`
    std::uint64_t goodput_bytes = 0;     //!< of the PDUs that have been published
};

//! What has become of one segment of a two-way link. The counts are the user's so far.
struct Joined {
    std::vector<std::vector<std::uint8_t>> pdus; //!< that are now complete, and in order
    std::vector<std::uint8_t> feedback;          //!< for the base station's end of the link
    std::uint64_t resent = 0;
    std::uint64_t missing_bytes = 0;
    std::uint64_t restarts = 0;
};
using Joiner =
    std::function<Joined(int user, std::uint32_t sequence, phy::Span<const std::uint8_t> segment)>;

/*!
 * \brief Turns the detector's symbols, one input a user, into PDUs.
 *
 * Message ports: "pdus0", "pdus1", ... for intact packets, "frames" for a record of each frame,
 * and "channels" for its estimate. docs/link.md describes them. The block waits for a consumer
 * that falls behind, and ends only when every message has been taken.
 */
class OTFS_API packet_decoder : public resuming_block
{
public:
    using sptr = std::shared_ptr<packet_decoder>;

    static sptr make(const phy::Frame& frame, phy::Code code = phy::Code::convolutional);

    //! Before the flowgraph starts. Without a joiner, each segment is published as it is.
    virtual void set_joiner(Joiner joiner) = 0;

    virtual std::uint64_t frames() const = 0;
    //! One for each user.
    virtual std::vector<PacketCounts> counts() const = 0;

protected:
    using resuming_block::resuming_block;
};

} // namespace gr::otfs
