// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "decoded.h"
#include <gnuradio/otfs/phy/preamble.h>

#include <algorithm>
#include <deque>

namespace gr::otfs {

/*!
 * \brief Knows one user's packet when it arrives a second time.
 *
 * That happens through an antenna too late to align, a repeater, or samples that a driver gave
 * twice. A transmitter that starts again may send the same packet on purpose, so the memory is
 * short.
 */
class RepeatFilter
{
public:
    explicit RepeatFilter(const phy::Frame& frame)
        : d_memory(
              std::max<std::int64_t>(std::int64_t{ 9 } * phy::burst_samples(frame) / 2, 1 << 15))
    {
    }

    //! Whether an intact packet, of a burst at that sample, is new.
    bool admit(const Decoded& packet, std::int64_t sample)
    {
        while (!d_recent.empty() && std::abs(sample - d_recent.front().first) > d_memory) {
            d_recent.pop_front();
        }
        if (std::any_of(d_recent.begin(), d_recent.end(), [&](const auto& old) {
                return old.second.sequence == packet.sequence &&
                       pmt::equal(old.second.payload, packet.payload);
            })) {
            return false;
        }
        d_recent.emplace_back(sample, packet);
        return true;
    }

    void clear() { d_recent.clear(); }

private:
    std::int64_t d_memory; // samples
    std::deque<std::pair<std::int64_t, Decoded>> d_recent;
};

} // namespace gr::otfs
