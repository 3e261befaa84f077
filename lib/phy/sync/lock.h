// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "placement.h"

namespace gr::otfs::phy::sync {

/*!
 * \brief Follows bursts that come one after the other.
 *
 * It holds their origin of delay and Doppler still, although each preamble shows other echoes, and
 * tells where the next one is due.
 */
class Lock
{
public:
    //! The timing and the carrier offset with which a frame is demodulated.
    struct Origin {
        Index start;     //!< of the burst, for a path with no delay
        double fraction; //!< of a sample after that
        double offset;   //!< cycles a sample
    };

    Lock(const Frame& frame, bool correct_clock) : d_frame(frame), d_correct_clock(correct_clock) {}

    //! Takes a burst's users, whose delays count from `start`, and returns the origin to use.
    Origin follow(const std::vector<Measurement>& users, Index start);

    //! The next burst's, if the last two had nothing between them.
    std::optional<Origin> expected() const;

    //! Whether users that were measured at the expected origin are as they last were.
    bool confirms(const std::vector<Measurement>& users) const;

    //! Expects nothing, until two more bursts have followed each other.
    void release() { d_adjoining = false; }

private:
    Origin after(double bursts) const;

    Frame d_frame;
    bool d_correct_clock;
    std::optional<Origin> d_last;
    std::vector<Measurement> d_users; // of the last burst
    bool d_adjoining = false;
    double d_late = 0; // the recent mean of each burst's own timing, less the held one
    double d_high = 0; // the same for the offset
};

} // namespace gr::otfs::phy::sync
