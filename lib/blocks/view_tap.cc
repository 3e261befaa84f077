// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/block_detail.h>
#include <gnuradio/io_signature.h>
#include <gnuradio/otfs/phy/preamble.h>
#include <gnuradio/otfs/tags.h>
#include <gnuradio/otfs/view_tap.h>

#include "messages.h"

#include <atomic>
#include <cmath>
#include <mutex>
#include <utility>

namespace gr::otfs {
namespace {

//! Whether a channel reaches beyond the guards, for frames that no synchroniser has placed.
bool strays(const phy::Frame& frame, const phy::Channel& channel)
{
    constexpr double tolerated_share = 0.05; // of the power; noise puts less than that anywhere
    constexpr double doppler_margin = 0.25;  // bins: half the spacing of a diffuse estimate's tones
    constexpr double delay_margin = 1.5;     // bins, which the taps of a path at the edge fill
    double outside = 0;
    for (const auto& path : channel) {
        const double delay = path.delay_s / frame.delay_bin_s();
        const double doppler = std::abs(path.doppler_hz) / frame.doppler_bin_hz();
        if (doppler > frame.guard_doppler / 2.0 + doppler_margin || delay < -delay_margin ||
            delay > frame.guard_delay + delay_margin) {
            outside += phy::power(path);
        }
    }
    return outside > tolerated_share * phy::power(channel);
}

class view_tap_impl final : public view_tap
{
public:
    explicit view_tap_impl(const phy::Frame& frame)
        : view_tap("otfs_view_tap",
                   io_signature::make(frame.users, frame.users, sizeof(phy::Complex)),
                   io_signature::make(0, 0, 0)),
          d_frame(frame),
          d_stride((frame.data_cells() + most_symbols - 1) / most_symbols),
          d_users(frame.users)
    {
        d_reading.users.resize(frame.users);
        message_port_register_in(d_port);
        set_msg_handler(d_port, [this](const pmt::pmt_t& record) { count_packets(record); });
        message_port_register_in(d_errors_port);
        set_msg_handler(d_errors_port, [this](const pmt::pmt_t& rates) { count_errors(rates); });
    }

    Reading take() override
    {
        // The decoder's last records can come after the symbols have ended.
        while (d_stopped && !empty_p(d_port)) {
            count_packets(delete_head_nowait(d_port));
        }
        while (d_stopped && !empty_p(d_errors_port)) {
            count_errors(delete_head_nowait(d_errors_port));
        }
        const std::lock_guard lock(d_mutex);
        d_reading.stopped = d_stopped;
        return std::exchange(d_reading, { 0, std::vector<UserSums>(d_users.size()) });
    }

    std::unique_ptr<Picture> take_picture(int user) override
    {
        const std::lock_guard lock(d_mutex);
        return std::move(d_users.at(user).finished);
    }

    bool start() override
    {
        d_stopped = false;
        if (std::exchange(d_ended, false)) {
            d_cell = 0;
        }
        return resuming_block::start();
    }

    bool stop() override
    {
        d_stopped = true;
        d_ended = detail()->done();
        return true;
    }

    void forecast(int /*output_items*/, gr_vector_int& required) override
    {
        for (int user = 0; user < d_frame.users; ++user) {
            required[user] = kept(user) > 0 ? 0 : 1;
        }
    }

    int general_work(int /*output_items*/,
                     gr_vector_int& available,
                     gr_vector_const_void_star& inputs,
                     gr_vector_void_star& /*outputs*/) override
    {
        show_kept(available, inputs);
        const int items = *std::min_element(available.begin(), available.end());
        const int cells = d_frame.data_cells();
        const int first = d_cell;
        const int end = first + std::min(items, cells - first);
        if (first == 0) {
            begin_frame();
        }
        for (int user = 0; user < d_frame.users; ++user) {
            const auto* symbols = static_cast<const phy::Complex*>(inputs[user]);
            if (const auto& picture = d_users[user].growing) {
                const int next = (first + d_stride - 1) / d_stride * d_stride;
                for (int cell = next; cell < end; cell += d_stride) {
                    picture->symbols.push_back(symbols[cell - first]);
                }
            }
            advance(user, end - first);
        }
        d_cell = end % cells;
        if (end == cells) {
            finish_frame();
        }
        return end - first;
    }

private:
    static constexpr int most_symbols = 3000; // of one frame, in a picture

    struct User {
        std::unique_ptr<Picture> growing;
        std::unique_ptr<Picture> finished;
        std::uint64_t lost = 0;        // the decoder's count at the last delivery
        std::uint64_t damaged_run = 0; // since then; that count will include them
        std::uint64_t resent = 0;
    };

    struct Keys {
        pmt::pmt_t present = pmt::intern("present");
        pmt::pmt_t within_guards = pmt::intern("within_guards");
        pmt::pmt_t delivered = pmt::intern("delivered");
        pmt::pmt_t lost = pmt::intern("lost");
        pmt::pmt_t time_s = pmt::intern("time_s");
        pmt::pmt_t goodput_bytes = pmt::intern("goodput_bytes");
        pmt::pmt_t rate = pmt::intern("rate");
        pmt::pmt_t stream = pmt::intern("stream");
        pmt::pmt_t resent = pmt::intern("resent");
        pmt::pmt_t overflows = pmt::intern("overflows");
        pmt::pmt_t lost_samples = pmt::intern("lost_samples");
    };

    static std::uint64_t count(const pmt::pmt_t& record, const pmt::pmt_t& key)
    {
        const auto value = entry(record, key);
        return pmt::is_uint64(value) ? pmt::to_uint64(value) : 0;
    }

    pmt::pmt_t tag(int input, const pmt::pmt_t& key)
    {
        const auto found = tags_in(input, 0, 1, key);
        return found.empty() ? pmt::PMT_NIL : found.back().value;
    }

    phy::Estimate estimate_of(const pmt::pmt_t& value) const
    {
        try {
            auto estimate = estimate_from_pmt(value);
            phy::validate(estimate.channels, d_frame, antennas_of_estimate(value));
            return estimate;
        } catch (const std::exception&) {
            return { std::vector<phy::Channel>(d_frame.users) }; // the symbols are still shown
        }
    }

    void begin_frame()
    {
        const auto burst = tag(0, tags::burst());
        const auto estimated = tag(0, tags::channel());
        const bool true_channel = pmt::is_null(estimated);
        auto estimate = estimate_of(true_channel ? tag(0, tags::true_channel()) : estimated);

        const std::lock_guard lock(d_mutex);
        ++d_reading.frames;
        if (!pmt::is_null(burst)) {
            d_reading.gaps = { count(burst, d_keys.overflows), count(burst, d_keys.lost_samples) };
        }
        for (int user = 0; user < d_frame.users; ++user) {
            const auto tagged = tag(user, tags::noise_variance());
            const double variance = pmt::is_real(tagged) ? pmt::to_double(tagged) : 0;
            const auto arrival = part_of(burst, user);
            if (!std::isfinite(variance) || pmt::is_false(entry(arrival, d_keys.present))) {
                continue;
            }
            auto& channel = estimate.channels[user];
            UserSums& sums = d_reading.users[user];
            ++sums.frames;
            const auto placed = entry(arrival, d_keys.within_guards);
            const bool outside =
                pmt::is_bool(placed) ? pmt::is_false(placed) : strays(d_frame, channel);
            sums.outside_guards += outside ? 1 : 0;
            sums.snr += channel.empty() ? 0 : phy::power(channel) / estimate.noise_variance;
            sums.variance += variance;
            auto& picture = d_users[user].growing;
            picture = std::make_unique<Picture>(Picture{ std::move(channel), true_channel, {} });
            picture->symbols.reserve(most_symbols);
        }
    }

    void finish_frame()
    {
        const std::lock_guard lock(d_mutex);
        for (User& user : d_users) {
            if (user.growing) {
                user.finished = std::move(user.growing);
            }
        }
    }

    //! The first record stands for its own burst.
    double time_since_last(const pmt::pmt_t& record)
    {
        const auto time = entry(record, d_keys.time_s);
        if (!pmt::is_real(time)) {
            return 0;
        }
        const double step_s = pmt::to_double(time) - std::exchange(d_time_s, pmt::to_double(time));
        return step_s >= 0 ? step_s : phy::burst_samples(d_frame) / d_frame.sample_rate();
    }

    void count_traffic(const pmt::pmt_t& part, User& user, UserSums& sums) const
    {
        sums.goodput_bytes += count(part, d_keys.goodput_bytes);
        if (const auto rate = entry(part, d_keys.rate); pmt::is_integer(rate)) {
            ++sums.rated;
            sums.rate += static_cast<double>(pmt::to_long(rate));
        }
        const auto resent = count(entry(part, d_keys.stream), d_keys.resent);
        sums.resent += resent - std::min(resent, std::exchange(user.resent, resent));
    }

    void count_packets(const pmt::pmt_t& record)
    {
        const std::lock_guard lock(d_mutex);
        const double air_s = record ? time_since_last(record) : 0;
        for (std::size_t index = 0; record && index < d_users.size(); ++index) {
            const auto part = part_of(record, index);
            User& user = d_users[index];
            UserSums& sums = d_reading.users[index];
            sums.air_s += air_s;
            if (pmt::eq(entry(part, d_keys.delivered), pmt::PMT_T)) {
                count_traffic(part, user, sums);
                const auto counted = std::exchange(user.damaged_run, 0) + user.lost;
                user.lost = count(part, d_keys.lost);
                sums.missed += user.lost > counted ? user.lost - counted : 0;
                ++sums.delivered;
            } else if (pmt::eq(entry(part, d_keys.present), pmt::PMT_T)) {
                ++user.damaged_run;
                ++sums.missed;
            }
        }
    }

    void count_errors(const pmt::pmt_t& rates)
    {
        if (!rates || !pmt::is_f32vector(rates) || pmt::length(rates) != d_users.size()) {
            return;
        }
        const std::lock_guard lock(d_mutex);
        for (std::size_t user = 0; user < d_users.size(); ++user) {
            if (const float rate = pmt::f32vector_ref(rates, user); rate >= 0 && rate <= 1) {
                ++d_reading.users[user].scored;
                d_reading.users[user].error_rate += rate;
            }
        }
    }

    const phy::Frame d_frame;
    const int d_stride;
    const Keys d_keys;
    const pmt::pmt_t d_port = pmt::intern("frames");
    const pmt::pmt_t d_errors_port = pmt::intern("errors");
    int d_cell = 0; // the next of the frame
    bool d_ended = false;
    double d_time_s = HUGE_VAL; // of the latest record
    std::atomic<bool> d_stopped = false;
    std::mutex d_mutex; // guards what follows, but for the pictures that still grow
    std::vector<User> d_users;
    Reading d_reading;
};

} // namespace

view_tap::sptr view_tap::make(const phy::Frame& frame)
{
    return gnuradio::make_block_sptr<view_tap_impl>(frame.validated());
}

} // namespace gr::otfs
