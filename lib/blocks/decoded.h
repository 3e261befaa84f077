// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

// The value of the tag "otfs_packets", which passes only between this library's own blocks.

#include "messages.h"
#include <gnuradio/otfs/phy/packet.h>
#include <pmt/pmt.h>

namespace gr::otfs {

inline pmt::pmt_t to_pmt(const std::vector<phy::Packet>& packets)
{
    return vector_of(packets, [](const phy::Packet& packet) {
        return pmt::make_tuple(pmt::from_long(static_cast<long>(packet.status)),
                               pmt::from_uint64(packet.sequence),
                               pmt::init_u8vector(packet.payload.size(), packet.payload),
                               pmt::from_long(packet.version()), pmt::from_long(packet.marked_rate),
                               pmt::from_double(packet.sinr));
    });
}

//! One user's packet in that value. Its payload can go into a PDU without a copy.
struct Decoded {
    explicit Decoded(const pmt::pmt_t& fields)
        : status(static_cast<phy::Packet::Status>(pmt::to_long(pmt::tuple_ref(fields, 0)))),
          sequence(static_cast<std::uint32_t>(pmt::to_uint64(pmt::tuple_ref(fields, 1)))),
          payload(pmt::tuple_ref(fields, 2)),
          version(static_cast<int>(pmt::to_long(pmt::tuple_ref(fields, 3)))),
          marked_rate(static_cast<int>(pmt::to_long(pmt::tuple_ref(fields, 4)))),
          sinr(pmt::to_double(pmt::tuple_ref(fields, 5)))
    {
    }

    phy::Span<const std::uint8_t> bytes() const
    {
        std::size_t size = 0;
        const auto* data = pmt::u8vector_elements(payload, size);
        return { data, size };
    }

    phy::Packet::Status status;
    std::uint32_t sequence;
    pmt::pmt_t payload;
    int version;
    int marked_rate;
    double sinr;
};

} // namespace gr::otfs
