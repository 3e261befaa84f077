// SPDX-License-Identifier: GPL-3.0-or-later
#include "tracker.h"

namespace gr::otfs::phy {
namespace {

constexpr int longest_interval = 64; // frames between lessons
constexpr int most_lessons = 8;      // in the mean, so that it follows a slow change
constexpr int tolerated_misses = 4;
constexpr int longest_rest = 16; // frames

bool has_taps_alone(const UserChannel& channel)
{
    return channel.paths.empty() && channel.taps.scattering;
}

} // namespace

// Where every frame has other statistics, trying them only costs time, and keeps threads waiting.
bool Tracker::advance(Match match)
{
    if (d_pause > 0) {
        return --d_pause == 0;
    }
    d_misses = match == Match::full ? 0 : std::min(d_misses + 1, tolerated_misses + longest_rest);
    if (d_misses > tolerated_misses) {
        d_pause = d_misses - tolerated_misses;
        return false;
    }
    return match != Match::full || --d_until_next <= 0;
}

void Tracker::learn(Statistics found, Match match, bool difficult)
{
    d_lessons = match < Match::partial    ? 1
                : match == Match::partial ? 2
                                          : std::min(d_lessons + 1, most_lessons);
    // Near a code's threshold the statistics decide packets, so they are soon improved.
    d_until_next = difficult ? std::min(longest_interval, 1 << (d_lessons / 2)) : longest_interval;
    for (std::size_t user = 0; user < found.channels.channels.size() && d_lessons > 1; ++user) {
        UserChannel& channel = found.channels.channels[user];
        const UserChannel& earlier = d_statistics->channels.channels[user];
        if (has_taps_alone(channel) && has_taps_alone(earlier)) {
            auto mean = std::make_shared<Scattering>(*earlier.taps.scattering);
            mean->blend(*channel.taps.scattering, 1.0 / d_lessons);
            channel.taps.scattering = std::move(mean);
        }
    }
    d_statistics = std::make_shared<const Statistics>(std::move(found));
}

} // namespace gr::otfs::phy
