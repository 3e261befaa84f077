// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "tile_weights.h"
#include "user_channel.h"

#include <optional>

namespace gr::otfs::phy {

//! What outlasts a frame.
struct Statistics {
    //! Of which the noise, the paths' places and the taps' scattering count.
    ChannelState channels;

    struct SteadyInterferers {
        TileWeights weights;
        double power; //!< that the weights take out of one cell at one antenna
        double noise; //!< that they leave there
        double share; //!< of the cells that are disturbed
        double level; //!< their power over the strongest user's
        bool moving;  //!< whether they come from other directions in other parts of the band
    };
    std::optional<SteadyInterferers> interferers{};
};

} // namespace gr::otfs::phy
