// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/burst_timer.h>
#include <gnuradio/otfs/phy/preamble.h>

#include "../phy/math/checks.h"
#include "../phy/math/vectors.h"

#include <volk/volk.h>

#include <cmath>
#include <deque>

namespace gr::otfs {
namespace {

using phy::Complex;

constexpr int flush_samples = 32;
constexpr int pause_samples = 32;
constexpr std::size_t most_starts = 8192;
constexpr float highest_peak = 0.9F; // the device's interpolation overshoots the samples

class burst_timer_impl final : public burst_timer
{
public:
    burst_timer_impl(const phy::Frame& frame, double backoff_db, double lead_s, const Clock& clock)
        : burst_timer("otfs_burst_timer",
                      ports<Complex>(phy::burst_samples(frame)),
                      ports<Complex>(phy::burst_samples(frame) + (clock ? flush_samples : 0))),
          d_rate(frame.sample_rate()),
          d_slot_s(slot_samples(frame) / d_rate),
          d_slots(static_cast<std::int64_t>(d_rate / slot_samples(frame))),
          d_scale(static_cast<float>(
              std::pow(10, -phy::require_range("backoff_db", backoff_db, 0.0, 80.0) / 20))),
          d_lead_s(phy::require_range("lead_s", lead_s, 0.001, 0.5)),
          d_clock(clock)
    {
        if (d_slots == 0) {
            phy::refuse("a burst lasts ", d_slot_s,
                        " s, but the frame clock needs one within a "
                        "second: lower doppler_bins, or raise subcarrier_spacing");
        }
        if (clock) { // bursts wait here for their time
            set_min_output_buffer(0, static_cast<long>(std::min(2 * d_lead_s * d_rate, 0x1p25)));
        }
    }

    void set_timing_advance_s(double seconds) override
    {
        d_advance_s = phy::require_range("timing_advance_s", seconds, -d_slot_s, d_slot_s,
                                         "one slot of the frame clock");
    }

    double end_s() const override { return d_end_s; }
    std::uint64_t reduced() const override { return d_reduced; }

    std::vector<double> take_starts_s() override
    {
        const std::lock_guard lock(d_starts_mutex);
        const auto starts_s = std::exchange(d_starts_s, {});
        return { starts_s.begin(), starts_s.end() };
    }

private:
    void process(FrameJob& job) override
    {
        const auto in = job.input<Complex>(0);
        const auto out = job.output<Complex>(0);
        const auto burst = phy::view_of(in.data(), 1, static_cast<int>(in.size()));
        if (!std::isfinite(phy::energy(burst))) {
            phy::refuse("the burst holds NaN or infinity");
        }
        std::uint32_t highest = 0;
        volk_32fc_index_max_32u(&highest, const_cast<Complex*>(in.data()), burst.cols); // NOLINT
        const float most = highest_peak / std::abs(in[highest]);
        d_reduced += most < d_scale ? 1 : 0;
        phy::scale(phy::view_of(out.data(), 1, burst.cols), burst, std::min(d_scale, most));
        std::fill(out.begin() + in.size(), out.end(), Complex());
        add_tags(job, d_clock ? d_clock() : 0);
    }

    // A burst of zeros needs its tags too, or the sink would lose track of the bursts.
    void flag(FrameJob& job) override { add_tags(job, 0); }

    void add_tags(FrameJob& job, double now_s)
    {
        const double advance_s = d_advance_s;
        const double earliest_s =
            d_end_s > now_s + d_lead_s / 4 ? d_end_s.load() : now_s + d_lead_s;
        double whole_s = std::floor(earliest_s + advance_s);
        // Half a sample of slack keeps rounding from skipping a slot.
        double slot = std::ceil((earliest_s + advance_s - whole_s - 0.5 / d_rate) / d_slot_s);
        if (slot >= static_cast<double>(d_slots)) {
            slot = 0;
            ++whole_s;
        }
        double fraction_s = slot * d_slot_s - advance_s;
        whole_s += std::floor(fraction_s);
        fraction_s -= std::floor(fraction_s);

        const auto length = static_cast<long>(job.output<Complex>(0).size());
        d_end_s = whole_s + fraction_s + static_cast<double>(length) / d_rate;
        job.add_tag(pmt::intern(length_key), pmt::from_long(length));
        job.add_tag(pmt::intern("tx_time"),
                    pmt::make_tuple(pmt::from_uint64(static_cast<std::uint64_t>(whole_s)),
                                    pmt::from_double(fraction_s)));

        const std::lock_guard lock(d_starts_mutex);
        d_starts_s.push_back(whole_s + fraction_s);
        if (d_starts_s.size() > most_starts) {
            d_starts_s.pop_front();
        }
    }

    const double d_rate;
    const double d_slot_s;
    const std::int64_t d_slots; // in a second
    const float d_scale;
    const double d_lead_s;
    const Clock d_clock;
    std::atomic<double> d_advance_s = 0;
    std::atomic<double> d_end_s = 0;
    std::atomic<std::uint64_t> d_reduced = 0;
    std::mutex d_starts_mutex;
    std::deque<double> d_starts_s;
};

} // namespace

int burst_timer::slot_samples(const phy::Frame& frame)
{
    static_assert(flush_samples + pause_samples == phy::slot_gap_samples);
    return phy::burst_samples(frame) + phy::slot_gap_samples;
}

burst_timer::sptr
burst_timer::make(const phy::Frame& frame, double backoff_db, double lead_s, Clock clock)
{
    return gnuradio::make_block_sptr<burst_timer_impl>(frame.validated(), backoff_db, lead_s,
                                                       std::move(clock));
}

} // namespace gr::otfs
