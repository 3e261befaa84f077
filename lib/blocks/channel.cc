// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/channel.h>
#include <gnuradio/otfs/phy/propagator.h>
#include <gnuradio/otfs/tags.h>

#include <deque>

namespace gr::otfs {
namespace {

class channel_impl final : public channel
{
public:
    channel_impl(const phy::Frame& frame,
                 int antennas,
                 const ChannelSettings& settings,
                 int threads)
        : channel("otfs_channel",
                  ports<phy::Complex>(frame.samples(), frame.users),
                  ports<phy::Complex>(frame.samples(), antennas),
                  validated_threads(frame, antennas, threads)),
          d_frame(frame),
          d_antennas(antennas),
          d_settings(settings)
    {
        set_snr_db(settings.snr_db);
        set_speed_kmh(settings.scenario.speed_kmh);
        for (int lane = 0; lane < threads; ++lane) {
            d_propagators.emplace_back(frame, antennas);
        }
        queue_frames(4 * threads);
    }

    void set_snr_db(double snr_db) override
    {
        phy::noise_variance_at(snr_db); // refuses a wrong one
        d_snr_db = snr_db;
    }

    void set_speed_kmh(double speed_kmh) override
    {
        phy::validate(channels_of(0, speed_kmh), d_frame, d_antennas);
        d_speed_kmh = speed_kmh;
    }

    double snr_db() const override { return d_snr_db; }
    double speed_kmh() const override { return d_speed_kmh; }

private:
    void process(FrameJob& job) override
    {
        const phy::Estimate truth{ channels_of(job.index, d_speed_kmh),
                                   phy::noise_variance_at(d_snr_db) };
        const auto received = job.complex_outputs();
        d_propagators[job.lane].propagate(job.complex_inputs(d_frame.users), truth.channels,
                                          received);
        phy::add_noise(d_frame, truth.noise_variance, d_settings.seed, job.index, received);
        job.add_tag(tags::true_channel(), estimate_to_pmt(truth, d_antennas, job.index));
    }

    std::vector<phy::Channel> channels_of(std::uint64_t frame_index, double speed_kmh) const
    {
        if (d_settings.channels) {
            return *d_settings.channels;
        }
        if (d_settings.draw) {
            return d_settings.draw(d_settings.redraw ? frame_index : 0);
        }
        auto scenario = d_settings.scenario;
        scenario.speed_kmh = speed_kmh;
        return phy::draw_channels(d_frame, d_antennas, scenario, d_settings.seed,
                                  d_settings.redraw ? frame_index : 0);
    }

    const phy::Frame d_frame;
    const int d_antennas;
    const ChannelSettings d_settings;
    std::atomic<double> d_snr_db = 0;
    std::atomic<double> d_speed_kmh = 0;
    std::deque<phy::Propagator> d_propagators;
};

} // namespace

channel::sptr
channel::make(const phy::Frame& frame, int antennas, const ChannelSettings& settings, int threads)
{
    return gnuradio::make_block_sptr<channel_impl>(frame.validated_for_array(antennas), antennas,
                                                   settings, threads);
}

} // namespace gr::otfs
