// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

// How the Python phy's records and arrays cross into C++. Both extension modules use these.

#include <gnuradio/otfs/phy/constellation.h>
#include <gnuradio/otfs/phy/detector.h>
#include <gnuradio/otfs/phy/newton_estimator.h>
#include <gnuradio/otfs/phy/packet.h>
#include <gnuradio/otfs/phy/receiver.h>
#include <gnuradio/otfs/phy/scenario.h>
#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <map>
#include <string>

namespace py = pybind11;

namespace gr::otfs::bindings {

template <typename T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast>;
using ComplexArray = Array<phy::Complex>;
using Shape = std::vector<py::ssize_t>;

inline py::object python_phy(const char* name)
{
    return py::module_::import("gnuradio.otfs.phy").attr(name);
}

template <typename T>
T field(py::handle record, const char* name)
{
    return record.attr(name).cast<T>();
}

inline void require_array_shape(const char* name, const py::array& array, const Shape& shape)
{
    const Shape actual(array.shape(), array.shape() + array.ndim());
    if (actual != shape) {
        throw py::value_error(
            py::str("{} has shape {}, but this frame needs {}")
                .format(name, py::tuple(py::cast(actual)), py::tuple(py::cast(shape))));
    }
}

template <typename T>
phy::Span<const T> input(const char* name, const Array<T>& array, const Shape& shape)
{
    require_array_shape(name, array, shape);
    return { array.data(), static_cast<std::size_t>(array.size()) };
}

template <typename T>
phy::Span<T> output(Array<T>& array)
{
    return { array.mutable_data(), static_cast<std::size_t>(array.size()) };
}

//! Splits values into `count` equal rows.
template <typename T>
std::vector<phy::Span<T>> rows(phy::Span<T> values, std::size_t count)
{
    std::vector<phy::Span<T>> split;
    for (std::size_t row = 0; row < count; ++row) {
        split.emplace_back(values.data() + row * (values.size() / count), values.size() / count);
    }
    return split;
}

inline void require_instance(py::handle value, const char* type)
{
    if (!py::isinstance(value, python_phy(type))) {
        throw py::type_error(py::str("expected a gnuradio.otfs.phy.{}, but got {}")
                                 .format(type, py::type::of(value).attr("__name__")));
    }
}

inline phy::Frame frame_from(py::handle frame)
{
    using phy::Modulation;
    static const std::map<std::string, Modulation> modulations{ { "qpsk", Modulation::qpsk },
                                                                { "16qam", Modulation::qam16 },
                                                                { "64qam", Modulation::qam64 },
                                                                { "256qam", Modulation::qam256 } };
    static const std::map<std::string, phy::Pilot> pilots{ { "csep", phy::Pilot::csep },
                                                           { "conventional",
                                                             phy::Pilot::conventional },
                                                           { "impulse", phy::Pilot::impulse },
                                                           { "none", phy::Pilot::none } };
    static const std::map<std::string, phy::Prefix> prefixes{ { "cp", phy::Prefix::cp },
                                                              { "rcp", phy::Prefix::rcp },
                                                              { "zp", phy::Prefix::zp } };
    require_instance(frame, "Frame");
    return { field<int>(frame, "delay_bins"),
             field<int>(frame, "doppler_bins"),
             field<int>(frame, "cp_length"),
             field<int>(frame, "fft_length"),
             field<double>(frame, "subcarrier_spacing"),
             field<double>(frame, "carrier_frequency"),
             field<int>(frame, "users"),
             pilots.at(field<std::string>(frame, "pilot")),
             field<int>(frame, "pilot_delay"),
             field<int>(frame, "pilot_doppler"),
             field<int>(frame, "guard_delay"),
             field<int>(frame, "guard_doppler"),
             modulations.at(field<std::string>(frame, "modulation")),
             field<std::string>(frame, "waveform") == "ofdm" ? phy::Waveform::ofdm
                                                             : phy::Waveform::otfs,
             prefixes.at(field<std::string>(frame, "prefix")),
             field<double>(frame, "pilot_boost_db") };
}

//! One variance, or one for each symbol.
inline phy::Noise noise_from(const Array<float>& variances)
{
    const auto values = input("noise_variance", variances, { variances.size() });
    return values.size() == 1 ? phy::Noise(values[0]) : phy::Noise(1, values);
}

inline phy::Channel channel_from(py::handle channel)
{
    require_instance(channel, "Channel");
    const auto gains = field<ComplexArray>(channel, "gains");
    const auto count = gains.shape(0);
    const auto column = [&](const char* name) {
        auto values = field<Array<double>>(channel, name);
        require_array_shape(name, values, { count });
        return values;
    };
    const auto delays = column("delay_s");
    const auto dopplers = column("doppler_hz");
    const auto angles = column("angle_deg");
    phy::Channel paths;
    for (py::ssize_t p = 0; p < count; ++p) {
        const auto* first = gains.data() + p * gains.shape(1);
        paths.push_back(
            { delays.at(p), dopplers.at(p), { first, first + gains.shape(1) }, angles.at(p) });
    }
    return paths;
}

inline std::vector<phy::Channel> channels_from(py::handle channels)
{
    std::vector<phy::Channel> converted;
    for (const auto channel : channels) {
        require_instance(channel, "Channel");
        channel.attr("_require_paths")();
        converted.push_back(channel_from(channel));
    }
    return converted;
}

inline phy::Estimate estimate_from(py::handle estimate)
{
    require_instance(estimate, "Estimate");
    phy::Estimate converted{ {},
                             field<double>(estimate, "noise_variance"),
                             field<bool>(estimate, "valid"),
                             field<double>(estimate, "channel_error"),
                             field<double>(estimate, "leverage") };
    for (const auto channel : estimate.attr("channels")) {
        converted.channels.push_back(channel_from(channel));
        auto& remainder = converted.remainders.emplace_back();
        if (!channel.attr("remainder").is_none()) {
            const auto gains = field<ComplexArray>(channel, "remainder");
            remainder.assign(gains.data(), gains.data() + gains.size());
        }
    }
    return converted;
}

inline py::list to_python(py::handle frame, const std::vector<phy::Channel>& channels, int antennas)
{
    const py::object type = python_phy("Channel");
    py::list converted;
    for (const auto& channel : channels) {
        const auto count = static_cast<py::ssize_t>(channel.size());
        Array<double> delays(count);
        Array<double> dopplers(count);
        Array<double> angles(count);
        ComplexArray gains(Shape{ count, antennas });
        double* const columns[] = { delays.mutable_data(), dopplers.mutable_data(),
                                    angles.mutable_data() };
        phy::Complex* next = gains.mutable_data();
        for (py::ssize_t p = 0; p < count; ++p) {
            columns[0][p] = channel[p].delay_s;
            columns[1][p] = channel[p].doppler_hz;
            columns[2][p] = channel[p].angle_deg;
            next = std::copy_n(channel[p].gains.begin(), antennas, next);
        }
        // The constructor would only check these arrays again, at a cost that shows in each frame.
        const py::object made = type.attr("__new__")(type);
        made.attr("frame") = frame;
        made.attr("gains") = gains;
        made.attr("delay_s") = delays;
        made.attr("doppler_hz") = dopplers;
        made.attr("angle_deg") = angles;
        converted.append(made);
    }
    return converted;
}

inline py::object to_python(py::handle frame, const phy::Estimate& estimate, int antennas)
{
    const py::list channels = to_python(frame, estimate.channels, antennas);
    for (std::size_t user = 0; user < estimate.remainders.size(); ++user) {
        if (const auto& gains = estimate.remainders[user]; !gains.empty()) {
            const py::array flat(static_cast<py::ssize_t>(gains.size()), gains.data());
            channels[user].attr("remainder") =
                flat.attr("reshape")(antennas, frame.attr("doppler_bins"), -1);
        }
    }
    return python_phy("Estimate")(channels, estimate.noise_variance, estimate.valid,
                                  estimate.channel_error, estimate.leverage);
}

inline phy::Scenario scenario_from(py::handle scenario)
{
    require_instance(scenario, "Scenario");
    const auto name = field<std::string>(scenario, "profile");
    phy::Scenario converted;
    converted.paths = field<int>(scenario, "paths");
    converted.speed_kmh = field<double>(scenario, "speed_kmh");
    converted.element_spacing = field<double>(scenario, "element_spacing");
    converted.calibrated = field<bool>(scenario, "calibrated");
    const auto whole_bins = field<std::string>(scenario, "whole_bins");
    converted.whole_delays = whole_bins != "none";
    converted.whole_dopplers = whole_bins == "both";
    if (name == "paper") {
        return converted;
    }
    for (const auto row : scenario.attr("_rayleigh_paths")()) {
        const auto [delay_s, doppler_hz, power] =
            row.cast<std::tuple<double, std::optional<double>, double>>();
        converted.model = phy::Model::rayleigh;
        converted.clusters.push_back({ delay_s, power, false, {}, doppler_hz });
    }
    if (converted.model == phy::Model::rayleigh) {
        return converted;
    }
    const auto angles = [](py::handle values) {
        const auto [aod, aoa, zod, zoa] = values.cast<std::array<double, 4>>();
        return phy::Angles{ aod, aoa, zod, zoa };
    };
    const auto table = scenario.attr("table")();
    converted.model = name[0] == 't' ? phy::Model::tdl : phy::Model::cdl;
    converted.cluster_spread = angles(table.attr("spread_deg"));
    converted.ray_offsets = field<std::vector<double>>(table, "ray_offsets");
    for (const auto row : table.attr("clusters")) {
        converted.clusters.push_back(
            { field<double>(row, "delay") * field<double>(scenario, "delay_spread_s"),
              field<double>(row, "power"), field<bool>(row, "specular"),
              angles(row.attr("angles_deg")) });
    }
    return converted;
}

inline int passes_from(py::handle settings)
{
    const py::object passes = settings.attr("passes");
    return py::isinstance<py::str>(passes) ? phy::NewtonSettings::auto_passes : passes.cast<int>();
}

inline phy::NewtonSettings newton_settings_from(py::handle settings)
{
    return { field<std::string>(settings, "array") == "ula" ? phy::Array::ula : phy::Array::free,
             field<double>(settings, "element_spacing"), passes_from(settings),
             field<int>(settings, "paths") };
}

inline phy::Criterion criterion_from(const std::string& name)
{
    if (name != "ls" && name != "lmmse") {
        throw py::value_error("detector = '" + name + "' is unknown: use 'ls' or 'lmmse'");
    }
    return name == "ls" ? phy::Criterion::ls : phy::Criterion::lmmse;
}

inline phy::Code code_from(const std::string& name)
{
    const auto* found = std::find(phy::code_names.begin(), phy::code_names.end(), name);
    if (found == phy::code_names.end()) {
        throw py::value_error("code = '" + name + "' is unknown: use one of phy.CODES");
    }
    return static_cast<phy::Code>(found - phy::code_names.begin());
}

inline py::object to_python(std::optional<phy::Code> code)
{
    return code ? py::object(py::str(phy::name_of(*code))) : py::none();
}

inline py::bytes to_bytes(const std::vector<std::uint8_t>& values)
{
    return { reinterpret_cast<const char*>(values.data()), values.size() };
}

inline std::vector<std::uint8_t> from_bytes(const py::bytes& bytes)
{
    const std::string text = bytes;
    return { text.begin(), text.end() };
}

//! (sequence, payload, version), or None for a damaged packet.
inline py::object to_python(const phy::Packet& packet)
{
    if (packet.status == phy::Packet::Status::newer_version) {
        throw py::value_error("the packet is newer than format version " +
                              std::to_string(phy::segment_version) + ": upgrade gr-otfs");
    }
    if (packet.status == phy::Packet::Status::damaged) {
        return py::none();
    }
    return py::make_tuple(packet.sequence, to_bytes(packet.payload), packet.version());
}

inline Shape planes(const phy::Frame& frame, int antennas)
{
    return { antennas, frame.doppler_bins, frame.delay_bins };
}

//! Variances in their flat form, as (users,) or (users, data_cells).
inline Array<double> to_array(const phy::Frame& frame, const std::vector<double>& flat)
{
    const bool shared = flat.size() == static_cast<std::size_t>(frame.users);
    return Array<double>(shared ? Shape{ frame.users } : Shape{ frame.users, frame.data_cells() },
                         flat.data());
}

inline std::vector<double>
variances_from(const char* name, const phy::Frame& frame, const Array<double>& variances)
{
    const auto flat = input(name, variances,
                            variances.ndim() == 2 ? Shape{ frame.users, frame.data_cells() }
                                                  : Shape{ frame.users });
    return { flat.begin(), flat.end() };
}

} // namespace gr::otfs::bindings

namespace pybind11::detail {

//! Lets any binding take a `const phy::Frame&`.
template <>
struct type_caster<gr::otfs::phy::Frame> {
    PYBIND11_TYPE_CASTER(gr::otfs::phy::Frame, const_name("Frame"));

    bool load(handle source, bool /*convert*/)
    {
        value = gr::otfs::bindings::frame_from(source);
        return true;
    }
};

} // namespace pybind11::detail
