// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/phy/receiver.h>
#include <pmt/pmt.h>

#include <optional>

namespace gr::otfs {

//! The value of the tag "otfs_packets", which passes only between this library's own blocks.
struct Decoded {
    std::vector<phy::Packet> packets; //!< one for each user
    int passes = 1;
    phy::Interference interference{};
};

inline pmt::pmt_t to_pmt(const Decoded& decoded)
{
    const auto all = pmt::make_vector(decoded.packets.size(), pmt::PMT_NIL);
    for (std::size_t user = 0; user < decoded.packets.size(); ++user) {
        const phy::Packet& packet = decoded.packets[user];
        pmt::vector_set(all, user,
                        pmt::make_tuple(pmt::from_long(static_cast<long>(packet.status)),
                                        pmt::from_uint64(packet.sequence),
                                        pmt::init_u8vector(packet.payload.size(), packet.payload),
                                        pmt::from_bool(packet.bundled)));
    }
    return pmt::make_tuple(all, pmt::from_long(decoded.passes),
                           pmt::from_double(decoded.interference.share),
                           pmt::from_double(decoded.interference.power));
}

inline std::optional<Decoded> decoded_from(const pmt::pmt_t& value)
{
    if (!pmt::is_tuple(value)) {
        return {};
    }
    Decoded decoded{ {},
                     static_cast<int>(pmt::to_long(pmt::tuple_ref(value, 1))),
                     { pmt::to_double(pmt::tuple_ref(value, 2)),
                       pmt::to_double(pmt::tuple_ref(value, 3)) } };
    const auto all = pmt::tuple_ref(value, 0);
    for (std::size_t user = 0; user < pmt::length(all); ++user) {
        const auto field = [&](int index) {
            return pmt::tuple_ref(pmt::vector_ref(all, user), index);
        };
        decoded.packets.push_back({ static_cast<phy::Packet::Status>(pmt::to_long(field(0))),
                                    static_cast<std::uint32_t>(pmt::to_uint64(field(1))),
                                    pmt::u8vector_elements(field(2)), pmt::to_bool(field(3)) });
    }
    return decoded;
}

} // namespace gr::otfs
