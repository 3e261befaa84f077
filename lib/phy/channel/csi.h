// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "symbol_channel.h"

#include <utility>

namespace gr::otfs::phy {

//! Channel state information: the estimate in hand, and the linear map that all stages share.
class Csi
{
public:
    Csi(const Frame& frame, int antennas) : d_frame(frame), d_channel(frame, antennas) {}

    const Frame& frame() const { return d_frame; }
    const ChannelState& state() const { return d_state; }
    ChannelState& edit()
    {
        d_prepared = false;
        return d_state;
    }

    //! It is prepared when it is first needed after an edit.
    SymbolChannel& channel()
    {
        if (!std::exchange(d_prepared, true)) {
            d_channel.prepare(d_state);
        }
        return d_channel;
    }

    //! Prepares it again if it leaves out more interference than that, at an antenna.
    void omit_at_most(double power)
    {
        if (channel().omitted() > power) {
            d_channel.prepare(d_state, power);
        }
    }

    TileWeights& weights() { return d_channel.weights(); }
    Estimate to_estimate() const { return d_state.to_estimate(d_frame); }

private:
    Frame d_frame;
    ChannelState d_state;
    SymbolChannel d_channel;
    bool d_prepared = false;
};

} // namespace gr::otfs::phy
