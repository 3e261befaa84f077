// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/api.h>
#include <gnuradio/otfs/phy/span.h>

#include <cstdint>
#include <deque>
#include <vector>

namespace gr::otfs::phy {

constexpr std::size_t longest_bundled_pdu = 1 << 20;

//! Packs PDUs of any size into bundles: payloads in which they lie in pieces. See
//! docs/packet-format.md.
class OTFS_API Bundler
{
public:
    void add(Span<const std::uint8_t> pdu);

    //! What waits, with a piece's header for each PDU.
    std::size_t bytes() const { return d_bytes; }

    //! The next bundle, of at most `room` bytes.
    std::vector<std::uint8_t> take(std::size_t room);

private:
    std::deque<std::vector<std::uint8_t>> d_waiting;
    std::size_t d_taken = 0; // of the first
    std::size_t d_bytes = 0;
};

//! Joins the pieces again. A PDU of which any piece is lost is left out.
class OTFS_API Unbundler
{
public:
    //! Returns the PDUs that end in this bundle. `sequence` counts the sender's bundles.
    std::vector<std::vector<std::uint8_t>> take(std::uint32_t sequence,
                                                Span<const std::uint8_t> bundle);

private:
    std::vector<std::uint8_t> d_pdu;
    bool d_joining = false; // whether d_pdu holds every piece so far
    std::uint32_t d_next = 0;
};

} // namespace gr::otfs::phy
