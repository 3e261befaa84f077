// SPDX-License-Identifier: GPL-3.0-or-later
#include "placement.h"

#include <gnuradio/otfs/phy/preamble.h>

#include <cmath>

namespace gr::otfs::phy::sync {
namespace {

constexpr double infinity = std::numeric_limits<double>::infinity();
constexpr double significant = 0.05; // of a user's power

//! The smallest interval that holds the values given.
struct Extent {
    double low = infinity;
    double high = -infinity;

    Extent with(double value) const { return { std::min(low, value), std::max(high, value) }; }
    double middle() const { return (low + high) / 2; }
};

double samples_a_bin(const Frame& frame) { return 1.0 * frame.fft_length / frame.delay_bins; }

double first_delay(const Echoes& echoes)
{
    const auto weaker = [](const Echo& a, const Echo& b) { return a.power < b.power; };
    const double least =
        significant * std::max_element(echoes.begin(), echoes.end(), weaker)->power;
    const auto strong = [&](const Echo& echo) { return echo.power >= least; };
    return std::find_if(echoes.begin(), echoes.end(), strong)->delay;
}

//! The echoes of the users that one carrier offset can serve, the strongest user first.
Echoes compatible_echoes(const Frame& frame, std::vector<Measurement> users)
{
    std::stable_sort(users.begin(), users.end(), [](const Measurement& a, const Measurement& b) {
        return power_of(a.echoes) > power_of(b.echoes);
    });
    Echoes all;
    Extent offsets;
    for (const Measurement& user : users) {
        const Echoes& echoes = user.echoes;
        if (echoes.empty()) {
            break;
        }
        const Extent widened = offsets.with(mean_offset(echoes));
        if (widened.high - widened.low <= 2 * doppler_guard(frame)) {
            offsets = widened;
            all.insert(all.end(), echoes.begin(), echoes.end());
        }
    }
    return all;
}

//! The echoes within the span of delays that holds the most power.
Echoes strongest_span(Echoes echoes, double width)
{
    std::sort(echoes.begin(), echoes.end(),
              [](const Echo& a, const Echo& b) { return a.delay < b.delay; });
    Echoes best;
    for (auto first = echoes.begin(); first != echoes.end(); ++first) {
        Echoes span(first, std::find_if(first, echoes.end(), [&](const Echo& echo) {
                        return echo.delay > first->delay + width;
                    }));
        // Of two users about as strong, the punctual one is served in every burst, and not in
        // turns.
        const bool apart = !best.empty() && first->delay > best.back().delay;
        if (power_of(span) > (apart ? 1.5 : 1) * power_of(best)) {
            best = std::move(span);
        }
    }
    return best;
}

double centre_delay(const Frame& frame, const Echoes& echoes)
{
    const Echoes span = strongest_span(echoes, frame.guard_delay * samples_a_bin(frame));
    return (span.front().delay + span.back().delay) / 2;
}

} // namespace

double doppler_guard(const Frame& frame)
{
    return std::max(frame.guard_doppler, 1) / 2.0 / frame.samples();
}

bool within_guards(const Frame& frame, const Echoes& echoes, const Placement& placement)
{
    double outside = 0;
    for (const Echo& echo : echoes) {
        const double bins = (echo.delay - placement.delay) / samples_a_bin(frame);
        const double shift = std::abs(echo.offset - placement.offset) - 2 * echo.offset_error;
        if (bins < -1 || bins > frame.guard_delay + 1 || shift > doppler_guard(frame)) {
            outside += echo.power;
        }
    }
    return outside < significant * power_of(echoes);
}

// A transmitter whose carrier is high also sends its symbols early.
double clock_error(const Frame& frame, double offset)
{
    constexpr double most_plausible = 1e-3;
    const double error = offset * frame.sample_rate() / frame.carrier_frequency;
    return std::abs(error) < most_plausible ? error : 0;
}

bool any_detected(const std::vector<Measurement>& users)
{
    return std::any_of(users.begin(), users.end(),
                       [](const Measurement& user) { return !user.echoes.empty(); });
}

Placement place(const Frame& frame, const std::vector<Measurement>& users)
{
    const double guard = frame.guard_delay * samples_a_bin(frame);
    const Echoes kept =
        strongest_span(compatible_echoes(frame, users), guard + samples_a_bin(frame));
    const double mean = mean_offset(kept);
    Extent offsets = Extent().with(mean);
    for (const Echo& echo : kept) {
        // Paths that overlap in delay can show any offset while they cancel each other.
        if (std::abs(echo.offset - mean) < 2 * doppler_guard(frame)) {
            offsets = offsets.with(echo.offset);
        }
    }
    const double middle = (kept.front().delay + kept.back().delay) / 2;
    return { static_cast<int>(std::lround(middle - guard / 2)), offsets.middle() };
}

std::vector<Measurement> measure_users(
    const Frame& frame, Correlator& correlator, Reader& samples, Index& origin, double offset)
{
    std::vector<Measurement> users(frame.users);
    const auto measure = [&] {
        correlator.load(samples, origin, offset);
        for (int user = 0; user < frame.users; ++user) {
            users[user] = correlator.measure(user);
        }
    };
    const int slack = half_guard(frame);
    origin -= slack;
    measure();
    // The trigger follows the strongest paths, so the others may have lain beyond the prefix.
    const int move = any_detected(users) ? place(frame, users).delay : 0;
    if (std::abs(move) > slack / 4) {
        origin += std::clamp(move, -slack, slack);
        measure();
    }
    return users;
}

Burst describe(const Frame& frame,
               const std::vector<Measurement>& users,
               const Placement& placement,
               Index origin)
{
    double earliest = infinity;
    for (const Measurement& user : users) {
        if (!user.echoes.empty()) {
            earliest = std::min(earliest, std::round(first_delay(user.echoes)));
        }
    }
    const double rate = frame.sample_rate();
    Burst burst{ origin + std::lround(earliest), placement.offset * rate, {} };
    burst.origin_s = (placement.delay - earliest) / rate;
    for (const Measurement& user : users) {
        const Echoes& echoes = user.echoes;
        burst.users.push_back(echoes.empty()
                                  ? Arrival()
                                  : Arrival{ true, within_guards(frame, echoes, placement),
                                             (first_delay(echoes) - earliest) / rate,
                                             mean_offset(echoes) * rate, 10 * std::log10(user.snr),
                                             (centre_delay(frame, echoes) - earliest) / rate,
                                             10 * std::log10(user.power) });
    }
    return burst;
}

void flag_late_burst(const Frame& frame, const Burst& previous, Burst& burst)
{
    // A user in both bursts means lost samples. Beyond half a burst, the others are the late ones.
    const Index late = burst.sample_index - previous.sample_index;
    if (late < 0 || 2 * late > burst_samples(frame)) {
        return;
    }
    for (int user = 0; user < frame.users; ++user) {
        if (burst.users[user].heard && previous.users[user].heard) {
            return;
        }
    }
    for (Arrival& user : burst.users) {
        user.within_guards = false;
    }
    burst.late_s = static_cast<double>(late) / frame.sample_rate();
}

} // namespace gr::otfs::phy::sync
