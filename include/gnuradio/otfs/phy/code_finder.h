// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/phy/constellation.h>
#include <gnuradio/otfs/phy/packet.h>

#include <optional>

namespace gr::otfs::phy {

class Decoder;

//! Finds out whether a user whose packets fail is sending with another code.
class OTFS_API CodeFinder
{
public:
    CodeFinder(const Frame& frame, Code expected);

    //! Counts a packet. Returns whether it is worth a search: ever fewer of a run of failures are.
    bool count(int user, bool delivered);

    //! Tries every other code on a failed packet's equalised symbols.
    void search(int user, Span<const Complex> symbols, const Noise& noise);

    //! The code that the last search found, unless a packet has been delivered since.
    std::optional<Code> heard(int user) const { return d_users.at(user).heard; }

private:
    struct User {
        std::uint64_t failures = 0; // in a row
        bool delivered = false;     // ever
        std::optional<Code> heard;
    };

    Frame d_frame;
    Code d_expected;
    std::vector<User> d_users;
    std::shared_ptr<Decoder> d_decoder; // made when first needed
};

} // namespace gr::otfs::phy
