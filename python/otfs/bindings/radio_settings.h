// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "conversions.h"

#include <gnuradio/otfs/phy/radio.h>

namespace gr::otfs::bindings {

inline phy::RadioSettings radio_settings_from(py::handle record)
{
    using phy::Complex;
    phy::RadioSettings settings;
    settings.channels = channels_from(record.attr("channels"));
    for (const auto user : record.attr("users")) {
        settings.users.push_back(
            { field<double>(user, "arrival_s"), field<double>(user, "clock_error"),
              field<double>(user, "frequency_offset_hz"), field<Complex>(user, "image"),
              field<double>(user, "saturation"), field<double>(user, "swing_db"),
              field<double>(user, "swing_period_s") });
    }
    for (const auto chain : record.attr("chains")) {
        settings.chains.push_back({ field<bool>(chain, "dead"), field<Complex>(chain, "tone"),
                                    field<Complex>(chain, "image"),
                                    field<std::vector<Complex>>(chain, "taps"),
                                    field<Complex>(chain, "dc"), field<double>(chain, "noise_gain"),
                                    field<int>(chain, "late_samples") });
    }
    for (const auto row : record.attr("interferers")) {
        const auto samples = row.cast<ComplexArray>();
        settings.stations.emplace_back(samples.data(), samples.data() + samples.size());
    }
    settings.noise_variance = field<double>(record, "noise_variance");
    settings.seed = field<std::uint64_t>(record, "seed");

    const auto given = record.attr("impairments");
    settings.phase_noise_rad = field<double>(given, "phase_noise_deg") * M_PI / 180;
    settings.phase_noise_bandwidth_hz = field<double>(given, "phase_noise_bandwidth_hz");
    settings.tone_hz = field<double>(record, "tone_hz");
    settings.clips = !given.attr("level_db").is_none();
    settings.adc_bits = field<int>(given, "adc_bits");
    for (const auto overflow : given.attr("overflows")) {
        const auto [first, samples] = overflow.cast<std::pair<std::int64_t, std::int64_t>>();
        settings.overflows.push_back({ first, samples });
    }
    settings.overflows_per_s = field<double>(given, "overflows_per_s");
    settings.overflow_samples = field<std::int64_t>(given, "overflow_samples");
    return settings;
}

} // namespace gr::otfs::bindings
