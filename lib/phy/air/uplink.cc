// SPDX-License-Identifier: GPL-3.0-or-later
#include "uplink.h"

#include "../channel/taps.h"

#include <gnuradio/otfs/phy/interpolation.h>

#include <utility>

namespace gr::otfs::phy {
namespace {

constexpr int half_width = interpolation_reach;
constexpr int batch = 16; // rays mixed into the antennas in one product

std::int64_t whole_part(double value) { return static_cast<std::int64_t>(std::floor(value)); }

std::pair<double, double> delay_range_s(const Channel& channel)
{
    if (channel.empty()) {
        return {};
    }
    const auto [first, last] =
        std::minmax_element(channel.begin(), channel.end(),
                            [](const Path& a, const Path& b) { return a.delay_s < b.delay_s; });
    return { first->delay_s, last->delay_s };
}

} // namespace

Resampler::Resampler(double clock_error) : d_ratio(1 + clock_error) {}

void Resampler::append(Span<const Complex> samples)
{
    d_samples.insert(d_samples.end(), samples.begin(), samples.end());
}

void Resampler::append_zeros(std::int64_t count) { d_samples.resize(d_samples.size() + count); }

std::int64_t Resampler::needed(std::int64_t end) const
{
    return whole_part(static_cast<double>(end) * d_ratio) + half_width + 2;
}

std::int64_t Resampler::reach() const
{
    return whole_part(static_cast<double>(appended() + half_width) / d_ratio);
}

void Resampler::take(std::int64_t first, int count, Complex* out)
{
    const auto before = std::clamp<std::int64_t>(-first, 0, count); // the user had not begun
    std::fill_n(out, before, Complex());
    if (before < count) {
        d_samples.erase(d_samples.begin(), d_samples.begin() + (first + before - d_first));
        d_first = first + before;
        std::copy(d_samples.begin(), d_samples.begin() + (count - before), out + before);
    }
}

void Resampler::read(std::int64_t first, int count, Complex* out)
{
    if (d_ratio == 1) {
        take(first, count, out);
        return;
    }
    const auto start = whole_part(static_cast<double>(first) * d_ratio) - half_width - 1;
    d_span.resize(needed(first + count) - start);
    take(start, static_cast<int>(d_span.size()), d_span.data());
    interpolate(d_span.data(), static_cast<double>(first) * d_ratio - static_cast<double>(start),
                d_ratio, { out, static_cast<std::size_t>(count) });
}

int Uplink::filter_length(const Channel& channel, double sample_rate)
{
    const auto [first, last] = delay_range_s(channel);
    return static_cast<int>(std::ceil((last - first) * sample_rate)) + 2 * half_width + 1;
}

Uplink::Uplink(const Frame& frame, const RadioSettings& settings, int user, int window, int hop)
    : d_radio(settings.users[user]),
      d_resampler(d_radio.clock_error),
      d_oscillator(settings, frame.sample_rate(), Random(settings.seed, user, Draw::user_phase)),
      d_forward(window, Direction::forward),
      d_inverse(window, Direction::inverse),
      d_rate(frame.sample_rate()),
      d_hop(hop),
      d_length(filter_length(settings.channels[user], frame.sample_rate())),
      d_window(1, window),
      d_work(3, window),
      d_echoes(batch, hop)
{
    const auto& channel = settings.channels[user];
    const double rate = frame.sample_rate();
    const auto taps = group_by_delay(channel);
    d_lead = whole_part((d_radio.arrival_s + delay_range_s(channel).first) * rate) - half_width + 1;
    d_filters.reshape(static_cast<int>(taps.size()), window);
    d_gains.reshape(static_cast<int>(settings.chains.size()), static_cast<int>(channel.size()));
    int column = 0;
    for (const auto& tap : taps) {
        const double delay_s = d_radio.arrival_s + tap.delay_s;
        for (int i = 0; i < d_length; ++i) {
            d_work[0][i] = static_cast<float>(
                interpolating_pulse(static_cast<double>(d_lead + i) - delay_s * rate) / window);
        }
        d_forward(d_work[0], d_filters[static_cast<int>(d_rays.size())]);
        auto& rays = d_rays.emplace_back();
        for (const auto* path : tap.paths) {
            rays.push_back({ turn(-path->doppler_hz * delay_s),
                             (path->doppler_hz + d_radio.frequency_offset_hz) / rate });
            copy(view_of(path->gains.data(), d_gains.rows, 1), d_gains.columns(column++, 1));
        }
    }
}

int Uplink::send(Span<const Complex> samples)
{
    const auto bad = [](Complex value) {
        return !(value.real() * value.real() + value.imag() * value.imag() < 1e24F);
    };
    const auto count = static_cast<int>(std::count_if(samples.begin(), samples.end(), bad));
    if (count == 0) {
        d_resampler.append(samples);
    } else {
        std::vector<Complex> mended(samples.size());
        std::replace_copy_if(samples.begin(), samples.end(), mended.begin(), bad, Complex());
        d_resampler.append(mended);
    }
    d_heard_until = d_resampler.reach() + d_lead + d_length;
    return count;
}

std::int64_t Uplink::lacking() const
{
    // A late user is read as early as the others, so that one source can feed several.
    const auto end = d_position + d_hop - std::min<std::int64_t>(d_lead, 0);
    return std::max<std::int64_t>(0, d_resampler.needed(end) - d_resampler.appended());
}

// The amplitude moves in a straight line over the samples that end at the present position.
void Uplink::swing(Span<Complex> samples) const
{
    const auto amplitude = [&](std::int64_t position) {
        const double turns = static_cast<double>(position) / d_rate / d_radio.swing_period_s;
        return std::pow(10.0, -d_radio.swing_db / 40 * (1 - std::cos(2 * pi * turns)));
    };
    const auto count = static_cast<std::int64_t>(samples.size());
    double gain = amplitude(d_position - count);
    const double step = (amplitude(d_position) - gain) / static_cast<double>(count);
    for (Complex& value : samples) {
        value *= static_cast<float>(gain);
        gain += step;
    }
}

void Uplink::advance_window()
{
    const int fresh = d_position == 0 ? d_window.cols : d_hop;
    Complex* values = std::copy(d_window[0] + fresh, d_window[0] + d_window.cols, d_window[0]);
    d_position += d_hop;
    d_resampler.read(d_position - d_lead - fresh, fresh, values);
    add_image(values, fresh, d_radio.image);
    d_oscillator.disturb(values, fresh);
    if (std::isfinite(d_radio.saturation)) {
        // Rapp's model with a smoothness of 2, as for a solid-state amplifier.
        const double limit = d_radio.saturation * d_radio.saturation;
        for (Complex& value : Span<Complex>(values, fresh)) {
            const double drive = std::norm(value) / limit;
            value /= static_cast<float>(std::sqrt(std::sqrt(1 + drive * drive)));
        }
    }
    if (d_radio.swing_db != 0) {
        swing({ values, static_cast<std::size_t>(fresh) });
    }
}

void Uplink::add_to(View antennas)
{
    const auto first = static_cast<double>(d_position);
    advance_window();
    if (energy(d_window) == 0) {
        return;
    }
    d_forward(d_window[0], d_work[0]);
    const auto delayed = d_work.row(2).columns(d_work.cols - d_hop, d_hop);
    int mixed = 0;
    int waiting = 0;
    for (int tap = 0; tap < d_filters.rows; ++tap) {
        simd().multiply(d_work[1], d_filters.row(tap), d_work.row(0), Store::set);
        d_inverse(d_work[1], d_work[2]);
        for (const auto& ray : d_rays[tap]) {
            fill_tone(d_echoes[waiting], d_hop, ray.first * turn(first * ray.cycles_per_sample),
                      ray.cycles_per_sample);
            simd().multiply(d_echoes[waiting], delayed, d_echoes.row(waiting), Store::set);
            if (++waiting == batch || mixed + waiting == d_gains.cols) {
                simd().product(antennas, d_gains.columns(mixed, waiting),
                               d_echoes.slice(0, waiting), Store::add);
                mixed += std::exchange(waiting, 0);
            }
        }
    }
}

} // namespace gr::otfs::phy
