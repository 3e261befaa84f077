// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "../channel/match.h"
#include "../channel/statistics.h"

#include <memory>

namespace gr::otfs::phy {

//! Holds a stream's statistics, and decides which frames they are learnt from.
class Tracker
{
public:
    //! What the next frame is to be tried with. Null if there is nothing.
    std::shared_ptr<const Statistics> statistics() const
    {
        return d_pause > 0 ? nullptr : d_statistics;
    }

    //! Counts a frame. Returns whether learn() is to follow.
    bool advance(Match match);

    //! Takes a frame's own statistics. `difficult` if its packets needed more than one pass.
    void learn(Statistics found, Match match, bool difficult);

private:
    std::shared_ptr<const Statistics> d_statistics;
    int d_lessons = 0;    // frames that they are the mean of
    int d_until_next = 0; // frames before the next of those
    int d_misses = 0;     // frames in a row that they have not matched
    int d_pause = 0;      // frames for which they are neither tried nor learnt
};

} // namespace gr::otfs::phy
