// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/receiver_loop.h>
#include <gnuradio/otfs/tags.h>

#include "../phy/math/checks.h"
#include "decoded.h"
#include "true_channel.h"
#include "variances.h"

#include <deque>

namespace gr::otfs {
namespace {

class receiver_loop_impl final : public receiver_loop
{
public:
    receiver_loop_impl(const phy::Frame& frame,
                       int antennas,
                       const phy::ReceiverSettings& settings,
                       int threads,
                       Knowledge knowledge)
        : receiver_loop("otfs_receiver_loop",
                        ports<phy::Complex>(frame.cells(), antennas),
                        ports<phy::Complex>(frame.data_cells(), frame.users),
                        validated_threads(frame, antennas, threads)),
          d_users(frame.users),
          d_antennas(antennas),
          d_perfect(knowledge != Knowledge::estimated)
    {
        for (int lane = 0; lane < threads; ++lane) {
            d_kernels.emplace_back(frame, antennas, settings);
        }
        queue_frames(4 * threads);
        message_port_register_out(d_port);
    }

private:
    void process(FrameJob& job) override
    {
        phy::Receiver& kernel = d_kernels[job.lane];
        const phy::Inputs cells = job.complex_inputs(d_antennas);
        const auto out = d_perfect ? kernel.receive_with_true_channel(cells, true_channel_of(job),
                                                                      job.complex_outputs())
                                   : kernel.receive(cells, job.complex_outputs());
        if (!out.estimate.valid) {
            phy::refuse("it holds only zeros, or NaN or infinity");
        }
        job.add_tag(tags::channel(), estimate_to_pmt(out.estimate, d_antennas, job.index));
        for (int user = 0; user < d_users; ++user) {
            tag_variances(job, user, out.variances[user], out.each[user]);
        }
        if (!out.packets.empty()) {
            job.add_tag(0, tags::packets(), to_pmt({ out.packets, out.passes, out.interference }));
        }
    }

    void flag(FrameJob& job) override
    {
        const phy::Estimate invalid{ std::vector<phy::Channel>(d_users), 0, false };
        job.add_tag(tags::channel(), estimate_to_pmt(invalid, d_antennas, job.index));
        job.add_tag(tags::noise_variance(),
                    pmt::from_double(std::numeric_limits<double>::infinity()));
    }

    void publish(const FrameJob& job) override
    {
        message_port_pub(d_port, job.tag(tags::channel()));
    }

    const pmt::pmt_t d_port = pmt::intern("channels");
    const int d_users;
    const int d_antennas;
    const bool d_perfect;
    std::deque<phy::Receiver> d_kernels;
};

} // namespace

receiver_loop::sptr receiver_loop::make(const phy::Frame& frame,
                                        int antennas,
                                        const phy::ReceiverSettings& settings,
                                        int threads,
                                        Knowledge knowledge)
{
    return gnuradio::make_block_sptr<receiver_loop_impl>(frame.validated_for_receiver(antennas),
                                                         antennas, settings, threads, knowledge);
}

} // namespace gr::otfs
