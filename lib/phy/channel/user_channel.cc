// SPDX-License-Identifier: GPL-3.0-or-later
#include "user_channel.h"

#include "../math/vectors.h"

#include <cstring>

namespace gr::otfs::phy {

Channel DiffuseChannel::paths(const Frame& frame) const
{
    const std::size_t taps = delays_s.size();
    const std::size_t antennas = gains.size() / taps / dopplers_hz.size();
    const double middle_s = 0.5 / frame.doppler_bin_hz();
    // The bits of a positive float sort as it does, so one integer holds a power and its place.
    std::vector<std::uint64_t> order;
    std::vector<Complex> powers(taps);
    for (std::size_t tone = 0; tone < dopplers_hz.size(); ++tone) {
        const auto own = view_of(&gains[tone * antennas * taps], static_cast<int>(antennas),
                                 static_cast<int>(taps));
        simd().multiply_conjugate(powers.data(), own, own, Store::set);
        for (std::size_t tap = 0; tap < taps; ++tap) {
            std::uint32_t bits = 0;
            std::memcpy(&bits, &powers[tap], sizeof bits);
            if (bits != 0) {
                order.push_back(std::uint64_t{ bits } << 32U | (tone * taps + tap));
            }
        }
    }
    std::sort(order.rbegin(), order.rend());

    Channel channel;
    channel.reserve(order.size() + separate.size());
    for (const std::uint64_t entry : order) {
        const auto index = static_cast<std::uint32_t>(entry);
        Path& path = channel.emplace_back();
        path.delay_s = delays_s[index % taps];
        path.doppler_hz = dopplers_hz[index / taps];
        const Complex to_start = std::polar(
            1.0F, static_cast<float>(-2 * pi * path.doppler_hz * (middle_s - path.delay_s)));
        const Complex* first = &gains[index / taps * antennas * taps + index % taps];
        path.gains.resize(antennas);
        for (std::size_t antenna = 0; antenna < antennas; ++antenna) {
            path.gains[antenna] = to_start * first[antenna * taps];
        }
    }
    for (const Path& path : separate) {
        channel.insert(
            std::partition_point(channel.begin(), channel.end(),
                                 [&](const Path& other) { return power(other) >= power(path); }),
            path);
    }
    return channel;
}

bool is_present(const UserChannel& channel)
{
    const auto* paths = std::get_if<Channel>(&channel);
    return paths == nullptr || !paths->empty();
}

ChannelState ChannelState::of(const Estimate& estimate)
{
    return { { estimate.channels.begin(), estimate.channels.end() },
             estimate.noise_variance,
             estimate.channel_error,
             estimate.valid };
}

} // namespace gr::otfs::phy
