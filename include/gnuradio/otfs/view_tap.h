// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/phy/paths.h>
#include <gnuradio/otfs/resuming_block.h>

#include <memory>
#include <optional>

namespace gr::otfs {

/*!
 * \brief The live view's sink: takes every user's symbols, and keeps only what a picture needs.
 *
 * It never waits for the screen. The window asks it when it wants to.
 */
class OTFS_API view_tap : public resuming_block
{
public:
    using sptr = std::shared_ptr<view_tap>;

    //! One user's sums over the frames in which it was heard.
    struct UserSums {
        std::uint64_t frames = 0;
        std::uint64_t outside_guards = 0;
        double snr = 0;
        double variance = 0;
        std::uint64_t delivered = 0;
        std::uint64_t missed = 0; //!< packets that were damaged or never found, each once
        std::uint64_t scored = 0; //!< frames whose bit error rate is known
        double error_rate = 0;
        std::uint64_t goodput_bytes = 0;
        double air_s = 0;        //!< that the records span
        std::uint64_t rated = 0; //!< delivered packets that named their own rate
        double rate = 0;         //!< their indices into phy::marked_rates
        std::uint64_t resent = 0;
    };

    //! The synchroniser's running counts.
    struct Gaps {
        std::uint64_t overflows;
        std::uint64_t lost_samples;
    };

    struct Reading {
        std::uint64_t frames = 0;
        std::vector<UserSums> users;
        std::optional<Gaps> gaps{};
        bool stopped = false;
    };

    //! The latest frame in which a user was heard.
    struct Picture {
        phy::Channel channel;
        bool true_channel = false;
        std::vector<phy::Complex> symbols;
    };

    static sptr make(const phy::Frame& frame);

    //! Returns the sums since the last call.
    virtual Reading take() = 0;

    //! Null if the user has not been heard since the last call.
    virtual std::unique_ptr<Picture> take_picture(int user) = 0;

protected:
    using resuming_block::resuming_block;
};

} // namespace gr::otfs
