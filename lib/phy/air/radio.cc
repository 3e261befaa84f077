// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/phy/radio.h>

#include "../math/checks.h"
#include "uplink.h"

#include <Eigen/Core>

namespace gr::otfs::phy {
namespace {

constexpr auto never = std::numeric_limits<std::int64_t>::max() / 4;

const RadioSettings& validated(const RadioSettings& settings, const Frame& frame)
{
    const auto antennas = static_cast<int>(settings.chains.size());
    validate(settings.channels, frame.validated_for_array(antennas), antennas);
    require_size("users' radios", settings.users.size(), frame.users);
    const double rate = frame.sample_rate();
    for (const auto& user : settings.users) {
        require_range("arrival_s", user.arrival_s, -0x1p22 / rate, 0x1p22 / rate);
        require_range("clock_error", user.clock_error, -1e-3, 1e-3);
        require_range("frequency_offset_hz", user.frequency_offset_hz, -rate / 2, rate / 2,
                      "with the carrier's share of clock_ppm");
        require_range("an amplifier's saturation", user.saturation, 1e-6, HUGE_VAL);
        require_range("swing_db", user.swing_db, -100.0, 200.0);
        require_range("swing_period_s", user.swing_period_s, 0.01, 1e9);
    }
    for (const auto& chain : settings.chains) {
        require_range("a chain's noise_gain", chain.noise_gain, 0.0, 1e6);
        require_range("a chain's late_samples", chain.late_samples, 0, 1 << 20);
        if (chain.taps.size() % 2 == 0 || chain.taps.size() != settings.chains[0].taps.size()) {
            refuse("every chain needs the same, odd number of taps");
        }
    }
    for (const auto& row : settings.stations) {
        require_size("antennas of the interferers", settings.stations.size(), antennas);
        require_size("samples of the interferers", row.size(),
                     std::max<std::size_t>(settings.stations[0].size(), 1));
    }
    require_range("phase_noise_rad", settings.phase_noise_rad, 0.0, pi);
    require_range("phase_noise_bandwidth_hz", settings.phase_noise_bandwidth_hz, 1.0, 1e9);
    require_range("tone_hz", settings.tone_hz, -rate / 2, rate / 2);
    require_range("adc_bits", settings.adc_bits, 0, 16);
    require_range("overflows_per_s", settings.overflows_per_s, 0.0, rate);
    require_range<std::int64_t>("overflow_samples", settings.overflow_samples, 1, 1 << 30);
    for (const auto& overflow : settings.overflows) {
        require_range<std::int64_t>("an overflow's first sample", overflow.first, 0, never);
        require_range<std::int64_t>("an overflow's length", overflow.samples, 1, 1 << 30);
    }
    return settings;
}

//! From one antenna to its converter.
class Chain
{
public:
    Chain(const RadioSettings& settings, int antenna, double sample_rate, int hop)
        : d_chain(settings.chains[antenna]),
          d_clips(settings.clips),
          d_bits(settings.adc_bits),
          d_oscillator(settings, sample_rate, Random(settings.seed, antenna, Draw::chain_phase)),
          d_noise(settings.seed, antenna, Draw::noise),
          d_history(static_cast<int>(d_chain.taps.size()) - 1),
          d_line(1, d_history + d_chain.late_samples + hop)
    {
        std::reverse(d_chain.taps.begin(), d_chain.taps.end());
    }

    void pass(View samples, ConstView tone, float noise_deviation)
    {
        const int count = samples.cols;
        if (d_chain.dead) {
            clear(samples);
        } else {
            scale(samples, tone, d_chain.tone, Store::add);
            d_oscillator.disturb(samples[0], count);
        }
        if (noise_deviation > 0) {
            d_noise.add_gaussian({ samples[0], static_cast<std::size_t>(count) },
                                 noise_deviation * static_cast<float>(d_chain.noise_gain));
        }
        add_image(samples[0], count, d_chain.image);

        std::copy(d_line[0] + count, d_line[0] + d_line.cols, d_line[0]);
        copy(samples, d_line.columns(d_line.cols - count, count));
        std::fill_n(samples[0], count, d_chain.dc);
        simd().product(samples, view_of(d_chain.taps.data(), 1, d_history + 1),
                       ConstView{ d_line[0], d_history + 1, count, 1 }, Store::add);
        convert({ reinterpret_cast<float*>(samples[0]), 2 * static_cast<Eigen::Index>(count) });
    }

private:
    void convert(Eigen::Map<Eigen::ArrayXf> values) const
    {
        if (d_bits > 0) {
            const float step = std::ldexp(1.0F, 1 - d_bits);
            // A sum this large has no bits left below one step.
            const float rounder = 0x1.8p23F * step;
            values = (values.max(-1.0F).min(1 - step) + rounder) - rounder;
        } else if (d_clips) {
            values = values.max(-1.0F).min(1.0F);
        }
    }

    ReceiveChain d_chain;
    bool d_clips;
    int d_bits;
    Oscillator d_oscillator;
    Random d_noise;
    int d_history;
    Matrix d_line;
};

//! Which samples are lost: the listed overflows, and those of a Poisson process.
class Losses
{
public:
    Losses(const RadioSettings& settings, double sample_rate)
        : d_listed(settings.overflows),
          d_mean_gap(sample_rate / settings.overflows_per_s),
          d_mean_length(static_cast<double>(settings.overflow_samples)),
          d_random(settings.seed, 0, Draw::overflows)
    {
        std::sort(d_listed.begin(), d_listed.end(),
                  [](const Overflow& a, const Overflow& b) { return a.first > b.first; });
    }

    //! The earliest overflow that is not over at `position`, which never goes back.
    Overflow next(std::int64_t position)
    {
        while (!d_listed.empty() && end_of(d_listed.back()) <= position) {
            d_listed.pop_back();
        }
        while (end_of(d_drawn) <= position) {
            const double gap = -d_mean_gap * std::log1p(-d_random.uniform(0, 1));
            d_drawn = { end_of(d_drawn) + 1 + (gap < 1e18 ? std::llround(gap) : never),
                        std::llround(d_random.uniform(1, 2 * d_mean_length - 1)) };
        }
        return d_listed.empty() || d_drawn.first < d_listed.back().first ? d_drawn
                                                                         : d_listed.back();
    }

    static std::int64_t end_of(const Overflow& overflow)
    {
        return overflow.first + overflow.samples;
    }

private:
    std::vector<Overflow> d_listed; // the last is the earliest
    Overflow d_drawn;
    double d_mean_gap;
    double d_mean_length;
    Random d_random;
};

} // namespace

struct VirtualRadio::State {
    State(const Frame& its_frame, const RadioSettings& settings)
        : frame(its_frame),
          interferers(settings.stations),
          tone_cycles(settings.tone_hz / frame.sample_rate()),
          losses(settings, frame.sample_rate()),
          // The filters' own delay is taken out, so that a path's delay is all there is.
          made(-static_cast<std::int64_t>(settings.chains[0].taps.size() / 2))
    {
        int overlap = 0;
        for (const auto& channel : settings.channels) {
            const int length = Uplink::filter_length(channel, frame.sample_rate());
            overlap = std::max(overlap, (length + 63) / 64 * 64);
        }
        int window = 1024;
        while (window < 4 * overlap) {
            window *= 2;
        }
        std::size_t paths = 0;
        for (const auto& channel : settings.channels) {
            paths += channel.size();
        }
        require_range<std::size_t>("paths of all users", paths, 0, limits::array_samples / window,
                                   "at this spread of delays");
        const int hop = window - overlap;
        block = Matrix(static_cast<int>(settings.chains.size()), hop);
        tone = Matrix(1, hop);
        for (int user = 0; user < frame.users; ++user) {
            uplinks.emplace_back(frame, settings, user, window, hop);
        }
        for (int antenna = 0; antenna < block.rows; ++antenna) {
            chains.emplace_back(settings, antenna, frame.sample_rate(), hop);
            latest = std::max(latest, settings.chains[antenna].late_samples);
        }
    }

    bool make_block()
    {
        if (std::any_of(uplinks.begin(), uplinks.end(),
                        [](const Uplink& uplink) { return uplink.lacking() > 0; })) {
            return false;
        }
        clear(block);
        for (auto& uplink : uplinks) {
            uplink.add_to(block);
        }
        add_interferers();
        fill_tone(tone[0], tone.cols, turn(static_cast<double>(made) * tone_cycles), tone_cycles);
        for (int antenna = 0; antenna < block.rows; ++antenna) {
            chains[antenna].pass(block.row(antenna), tone, noise_deviation);
        }
        made += block.cols;
        return true;
    }

    void add_interferers()
    {
        for (int done = 0; done < block.cols && !interferers.empty();) {
            const auto period = static_cast<std::int64_t>(interferers[0].size());
            const std::int64_t first = ((made + done) % period + period) % period;
            const auto count =
                static_cast<int>(std::min<std::int64_t>(block.cols - done, period - first));
            for (int antenna = 0; antenna < block.rows; ++antenna) {
                scale(block.row(antenna).columns(done, count),
                      view_of(&interferers[antenna][first], 1, count), 1, Store::add);
            }
            done += count;
        }
    }

    Frame frame;
    std::vector<std::vector<Complex>> interferers;
    double tone_cycles;
    Losses losses;
    std::int64_t made; // where the block ends
    std::int64_t position = 0;
    float noise_deviation = 0;
    int latest = 0; // of the chains, in samples
    std::deque<Uplink> uplinks;
    std::deque<Chain> chains;
    Matrix block;
    Matrix tone;
};

VirtualRadio::VirtualRadio(const Frame& frame, const RadioSettings& settings)
    : d_state(std::make_unique<State>(frame, validated(settings, frame)))
{
    set_noise_variance(settings.noise_variance);
}

VirtualRadio::~VirtualRadio() = default;

std::int64_t VirtualRadio::lacking(int user) const { return d_state->uplinks.at(user).lacking(); }

int VirtualRadio::send(int user, Span<const Complex> samples)
{
    return d_state->uplinks.at(user).send(samples);
}

void VirtualRadio::send_silence(int user, std::int64_t samples)
{
    d_state->uplinks.at(user).send_silence(
        require_range<std::int64_t>("samples", samples, 0, 1 << 30));
}

VirtualRadio::Piece VirtualRadio::receive(const Outputs& received, std::int64_t end)
{
    auto& state = *d_state;
    const auto room = static_cast<int>(received.empty() ? 0 : received[0].size());
    require_shape("received samples", received, state.block.rows, room);
    while (state.position < end) {
        if (state.position >= state.made) {
            if (!state.make_block()) {
                break;
            }
            continue;
        }
        const auto first = state.position;
        const auto overflow = state.losses.next(first);
        if (overflow.first <= first) {
            state.position = std::min({ Losses::end_of(overflow), state.made, end });
            continue;
        }
        state.position = std::min({ overflow.first, state.made, end, first + room });
        const auto count = static_cast<int>(state.position - first);
        for (int antenna = 0; antenna < state.block.rows; ++antenna) {
            std::copy_n(state.block[antenna] + state.block.cols - (state.made - first), count,
                        received[antenna].data());
        }
        return { count, first };
    }
    return { 0, state.position };
}

std::int64_t VirtualRadio::position() const { return d_state->position; }

std::int64_t VirtualRadio::heard_until() const
{
    std::int64_t last = 0;
    for (const auto& uplink : d_state->uplinks) {
        last = std::max(last, uplink.heard_until());
    }
    return last > 0 ? last + d_state->latest : 0;
}

void VirtualRadio::set_noise_variance(double variance)
{
    // Only delay_bins of the fft_length frequencies reach a cell.
    const auto& frame = d_state->frame;
    d_state->noise_deviation =
        static_cast<float>(std::sqrt(require_range("noise variance", variance, 0.0, 1e30) *
                                     frame.fft_length / frame.delay_bins));
}

} // namespace gr::otfs::phy
