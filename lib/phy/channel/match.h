// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstdint>

namespace gr::otfs::phy {

//! How well a frame agrees with the statistics of earlier ones.
enum class Match : std::uint8_t {
    none,        //!< the noise or a user's power is another
    interferers, //!< only the interferers and the noise are the same
    partial,     //!< the frame has an echo that they lack
    full,
};

} // namespace gr::otfs::phy
