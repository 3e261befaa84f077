// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/detector.h>
#include <gnuradio/otfs/phy/receiver.h>

namespace gr::otfs {

/*!
 * \brief Runs phy::Receiver: the estimator and the detector in one block, so that they can take
 * turns.
 *
 * In: cells() time-frequency cells a frame from each antenna. The outputs and their tags are the
 * detector's, and message port "channels" is the estimator's. The first output also has the tag
 * "otfs_passes", and with a code "otfs_packets", for a packet_decoder. Knowledge of the true
 * channel comes from the channel block's tag, and takes the estimator's place.
 */
class OTFS_API receiver_loop : public frame_block
{
public:
    using sptr = std::shared_ptr<receiver_loop>;

    //! `make_own` gives a user's stages. It is called here, once for each thread.
    static sptr make(const phy::Frame& frame,
                     int antennas,
                     const phy::ReceiverSettings& settings = {},
                     int threads = 1,
                     Knowledge knowledge = Knowledge::estimated,
                     const std::function<phy::OwnStages()>& make_own = {});

    //! Spares the estimates' tags and messages while the port "channels" of that block has no
    //! subscriber. It is for a block that is their only reader.
    virtual void list_channels_only_for(const gr::basic_block_sptr& block) = 0;

protected:
    using frame_block::frame_block;
};

} // namespace gr::otfs
