// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/frame_block.h>
#include <gnuradio/otfs/phy/scenario.h>

#include <functional>
#include <optional>

namespace gr::otfs {

struct ChannelSettings {
    double snr_db = std::numeric_limits<double>::infinity();
    std::uint64_t seed = 0;
    phy::Scenario scenario;
    bool redraw = true; //!< if not, every frame has the paths of frame 0
    std::optional<std::vector<phy::Channel>> channels; //!< given paths, in place of drawn ones
    //! Likewise: gives the paths of a frame, by its index. Several threads may call it at once.
    std::function<std::vector<phy::Channel>(std::uint64_t)> draw{};
};

/*!
 * \brief The doubly-dispersive channel from all users to an array, evaluated exactly, with noise.
 *
 * In: samples() a frame from each user. Out: samples() for each antenna, with the paths and the
 * noise level in the tag "otfs_true_channel". Each frame is sent on its own, from time 0, so
 * frame i is what phy::Propagator and phy::add_noise give for the seed and that index.
 */
class OTFS_API channel : public frame_block
{
public:
    using sptr = std::shared_ptr<channel>;

    static sptr
    make(const phy::Frame& frame, int antennas, const ChannelSettings& settings, int threads = 1);

    //! Each takes effect from the next frame. A wrong value throws, and changes nothing.
    virtual void set_snr_db(double snr_db) = 0;
    virtual void set_speed_kmh(double speed_kmh) = 0; //!< of drawn paths
    virtual double snr_db() const = 0;
    virtual double speed_kmh() const = 0;

protected:
    using frame_block::frame_block;
};

} // namespace gr::otfs
