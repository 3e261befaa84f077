// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/receiver_loop.h>
#include <gnuradio/otfs/tags.h>

#include "../phy/math/checks.h"
#include "decoded.h"
#include "front_end.h"
#include "messages.h"
#include "true_channel.h"
#include "variances.h"

#include <deque>

namespace gr::otfs {
namespace {

pmt::pmt_t pass_to_pmt(const phy::Pass& pass)
{
    using User = phy::Pass::User;
    const auto each = [&](const auto& convert) { return vector_of(pass.users, convert); };
    return dictionary(
        { { "interference_share", pmt::from_double(pass.interference_share) },
          { "delivered", each([](User user) { return pmt::from_bool(user.delivered); }) },
          { "variances", each([](User user) { return pmt::from_double(user.variance); }) },
          { "channel_error", pmt::from_double(pass.channel_error) },
          { "noise_variance", pmt::from_double(pass.noise_variance) },
          { "forms", each([](User user) { return pmt::intern(phy::name_of(user.form)); }) } });
}

//! The value of the tag "otfs_passes". A bad frame has none.
pmt::pmt_t passes_to_pmt(const phy::Reception& out)
{
    const auto [share, power] = out.interference;
    return dictionary(
        { { "trace", vector_of(out.trace, pass_to_pmt) },
          { "memory", pmt::intern(phy::name_of(out.memory)) },
          { "stop_reason", pmt::intern(out.trace.empty() ? "fault" : phy::name_of(out.stop)) },
          { "interference_db",
            share > 0 ? pmt::from_double(10 * std::log10(power)) : pmt::PMT_NIL },
          { "interference_share", pmt::from_double(share) },
          { "passes", pmt::from_long(out.passes) } });
}

class receiver_loop_impl final : public receiver_loop
{
public:
    receiver_loop_impl(const phy::Frame& frame,
                       int antennas,
                       const phy::ReceiverSettings& settings,
                       int threads,
                       Knowledge knowledge,
                       const std::function<phy::OwnStages()>& make_own)
        : receiver_loop("otfs_receiver_loop",
                        ports<phy::Complex>(frame.cells(), antennas),
                        ports<phy::Complex>(frame.data_cells(), frame.users),
                        validated_threads(frame, antennas, threads)),
          d_users(frame.users),
          d_antennas(antennas),
          d_perfect(knowledge != Knowledge::estimated),
          d_tracks(settings.track && !d_perfect)
    {
        for (int lane = 0; lane < threads; ++lane) {
            d_kernels.emplace_back(frame, antennas, settings,
                                   make_own ? make_own() : phy::OwnStages());
        }
        queue_frames(4 * threads);
        message_port_register_out(d_port);
    }

    void list_channels_only_for(const gr::basic_block_sptr& block) override { d_reader = block; }

private:
    bool channels_are_read()
    {
        const gr::basic_block_sptr reader = d_reader.lock();
        return !reader || pmt::is_pair(reader->message_subscribers(d_port));
    }

    void process(FrameJob& job) override
    {
        phy::Memory::Turn turn(d_memory, job.index);
        phy::Receiver& kernel = d_kernels[job.lane];
        const phy::Inputs cells = job.complex_inputs(d_antennas);
        kernel.set_weights(weights_of(job, d_antennas));
        kernel.list_channels(channels_are_read());
        const phy::Outputs symbols = job.complex_outputs();
        const auto out =
            d_perfect  ? kernel.receive_with_true_channel(cells, true_channel_of(job), symbols)
            : d_tracks ? kernel.receive(cells, symbols, turn)
                       : kernel.receive(cells, symbols);
        if (!out.estimate.valid) {
            phy::refuse("it holds only zeros, or NaN or infinity");
        }
        tag_estimate(job, out.estimate);
        job.add_tag(0, tags::passes(), passes_to_pmt(out));
        tag_variances(job, out.variances, out.each);
        if (!out.packets.empty()) {
            job.add_tag(0, tags::packets(), to_pmt(out.packets));
        }
    }

    void flag(FrameJob& job) override
    {
        tag_estimate(job, { std::vector<phy::Channel>(d_users), 0, false });
        job.add_tag(0, tags::passes(), passes_to_pmt({}));
        job.add_tag(0, tags::packets(), to_pmt(std::vector<phy::Packet>(d_users)));
        job.add_tag(tags::noise_variance(),
                    pmt::from_double(std::numeric_limits<double>::infinity()));
    }

    void tag_estimate(FrameJob& job, const phy::Estimate& estimate) const
    {
        if (!d_perfect && !estimate.channels.empty()) {
            job.add_tag(tags::channel(), estimate_to_pmt(estimate, d_antennas, job.index));
        }
    }

    void publish(const FrameJob& job) override
    {
        if (const auto estimate = job.tag(tags::channel()); !d_perfect && !pmt::is_null(estimate)) {
            message_port_pub(d_port, estimate);
        }
    }

    const pmt::pmt_t d_port = pmt::intern("channels");
    const int d_users;
    const int d_antennas;
    const bool d_perfect;
    const bool d_tracks;
    const phy::Memory d_memory;
    std::weak_ptr<gr::basic_block> d_reader;
    std::deque<phy::Receiver> d_kernels;
};

} // namespace

receiver_loop::sptr receiver_loop::make(const phy::Frame& frame,
                                        int antennas,
                                        const phy::ReceiverSettings& settings,
                                        int threads,
                                        Knowledge knowledge,
                                        const std::function<phy::OwnStages()>& make_own)
{
    return gnuradio::make_block_sptr<receiver_loop_impl>(
        frame.validated_for_array(antennas), antennas, settings, threads, knowledge, make_own);
}

} // namespace gr::otfs
