// SPDX-License-Identifier: GPL-3.0-or-later
#include "lock.h"

#include <gnuradio/otfs/phy/preamble.h>

#include <cmath>
#include <utility>

namespace gr::otfs::phy::sync {
namespace {

// Of half a guard: how far one burst's own placement may lie from the held one, and their mean.
constexpr double most_jump = 0.35;
constexpr double most_drift = 0.15;
constexpr double newest_share = 0.125; // of that mean

int count_within(const Frame& frame, const std::vector<Measurement>& users, Placement placement)
{
    return static_cast<int>(std::count_if(users.begin(), users.end(), [&](const Measurement& user) {
        return !user.echoes.empty() && within_guards(frame, user.echoes, placement);
    }));
}

//! With a floor, since a stream without noise shows only rounding.
double noise_of(const Measurement& user) { return user.power * (1 / user.snr + 1e-3); }

//! Returns how far to move a held value, given how far this burst's own lies from it.
double pull(double away, double reach, double& mean)
{
    mean += newest_share * (away - mean);
    if (std::abs(away) > most_jump * reach) {
        mean = 0;
        return away;
    }
    return std::abs(mean) > most_drift * reach ? std::exchange(mean, 0) : 0;
}

} // namespace

Lock::Origin Lock::after(double bursts) const
{
    Origin origin = d_last.value();
    const double error = d_correct_clock ? clock_error(d_frame, origin.offset) : 0;
    const double samples = origin.fraction + bursts * burst_samples(d_frame) * (1 - error);
    origin.start += std::llround(samples);
    origin.fraction = samples - std::round(samples);
    return origin;
}

Lock::Origin Lock::follow(const std::vector<Measurement>& users, Index start)
{
    const Placement own = place(d_frame, users);
    Origin origin{ start + own.delay, 0, own.offset };
    const double bursts =
        d_last
            ? std::round(static_cast<double>(origin.start - d_last->start) / burst_samples(d_frame))
            : 0;
    Origin held = bursts > 0 ? after(bursts) : origin;
    const auto late = static_cast<double>(origin.start - held.start);
    d_adjoining = bursts == 1 && std::abs(late) <= half_guard(d_frame);
    held.start += std::lround(pull(late, half_guard(d_frame), d_late));
    held.offset += pull(origin.offset - held.offset, doppler_guard(d_frame), d_high);
    if (count_within(d_frame, users, { static_cast<int>(held.start - start), held.offset }) >=
        count_within(d_frame, users, own)) {
        origin = held;
    } else {
        d_late = d_high = 0;
    }
    d_users = users;
    d_last = origin;
    return origin;
}

std::optional<Lock::Origin> Lock::expected() const
{
    return d_adjoining ? std::optional(after(1)) : std::nullopt;
}

// A burst that has begun in between is as long as these, so it shows here as noise.
bool Lock::confirms(const std::vector<Measurement>& users) const
{
    constexpr double more_noise = 2;
    constexpr double less_clear = 4;
    int heard = 0;
    for (std::size_t user = 0; user < users.size(); ++user) {
        const Measurement& now = users[user];
        const Measurement& last = d_users[user];
        if (now.echoes.empty() != last.echoes.empty()) {
            return false;
        }
        if (!now.echoes.empty() &&
            (noise_of(now) > more_noise * noise_of(last) ||
             std::min(now.peak_to_floor, 1e4) * less_clear < std::min(last.peak_to_floor, 1e4))) {
            return false;
        }
        heard += now.echoes.empty() ? 0 : 1;
    }
    const Placement own = place(d_frame, users);
    return count_within(d_frame, users, own) == heard &&
           std::abs(own.delay) <= half_guard(d_frame) / 2 &&
           std::abs(own.offset - d_last.value().offset) <= doppler_guard(d_frame);
}

} // namespace gr::otfs::phy::sync
