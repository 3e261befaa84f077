// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/frame_block.h>
#include <gnuradio/otfs/tags.h>

#include "../phy/math/checks.h"

namespace gr::otfs {

//! For the perfect-CSI curves alone.
inline phy::Estimate true_channel_of(const FrameJob& job)
{
    const auto tagged = job.tag(tags::true_channel());
    if (pmt::is_null(tagged)) {
        phy::refuse("it has no otfs_true_channel tag, which only the channel block adds: use that "
                    "block, or the estimated channel");
    }
    return estimate_from_pmt(tagged);
}

} // namespace gr::otfs
