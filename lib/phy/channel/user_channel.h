// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/phy/paths.h>

#include <variant>

namespace gr::otfs::phy {

/*!
 * \brief A channel with no short list of paths: taps, each a sum of the same few tones.
 *
 * The gains are those at the middle of the frame, and belong to tap and tone together.
 */
struct DiffuseChannel {
    std::vector<double> delays_s;
    std::vector<double> dopplers_hz;
    std::vector<Complex> gains; //!< (tones, antennas, taps)
    Channel separate;           //!< paths that stand out of it, as a line of sight does

    //! The same channel with a path for each gain that is not 0, strongest first.
    Channel paths(const Frame& frame) const;
};

using UserChannel = std::variant<Channel, DiffuseChannel>;

bool is_present(const UserChannel& channel);

//! An Estimate that keeps each channel in the form in which it was found.
struct ChannelState {
    std::vector<UserChannel> channels; //!< one for each user
    double noise_variance = 0;         //!< in one cell, at one antenna
    double error = 0;                  //!< the power that the channels' errors add to that
    bool valid = true;
    double leverage = 0; //!< the share of the beliefs' errors that was fitted as if it were channel

    static ChannelState of(const Estimate& estimate);
};

} // namespace gr::otfs::phy
