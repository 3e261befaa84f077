// SPDX-License-Identifier: GPL-3.0-or-later
// gnuradio.otfs._kernels: the C++ phy, with every array's shape checked.
#include "conversions.h"
#include "shared_kernel.h"

#include <gnuradio/otfs/phy/constellation.h>
#include <gnuradio/otfs/phy/instruction_sets.h>
#include <gnuradio/otfs/phy/kaiser.h>
#include <gnuradio/otfs/phy/modem.h>
#include <gnuradio/otfs/phy/pilot.h>
#include <gnuradio/otfs/phy/propagator.h>

namespace gr::otfs::bindings {
namespace {

using namespace phy;
using bindings::Array;
using namespace pybind11::literals;

Shape plane(const Frame& frame) { return { frame.doppler_bins, frame.delay_bins }; }
Shape stream(const Frame& frame) { return { frame.samples() }; }

void bind_frame(py::module_& module)
{
    module.def("frame_geometry", [](const Frame& frame) {
        frame.validated();
        std::vector<int> core_starts(frame.users);
        for (int user = 0; user < frame.users; ++user) {
            core_starts[user] = frame.core_start(user);
        }
        return py::dict(
            "samples"_a = frame.samples(), "prefix_samples"_a = frame.prefix_samples(),
            "symbol_period"_a = frame.symbol_period(), "first_symbol"_a = frame.symbol_start(0),
            "used_columns"_a = frame.used_columns(), "sample_rate"_a = frame.sample_rate(),
            "delay_bin_s"_a = frame.delay_bin_s(), "doppler_bin_hz"_a = frame.doppler_bin_hz(),
            "first_pilot_row"_a = frame.first_pilot_row(), "pilot_rows"_a = frame.pilot_rows(),
            "pilot_columns"_a = frame.pilot_columns(),
            "core_starts"_a = py::tuple(py::cast(core_starts)),
            "core_length"_a = frame.core_length(), "data_cells"_a = frame.data_cells(),
            "bits_per_symbol"_a = frame.bits_per_symbol(),
            "bits_per_user"_a = frame.bits_per_user());
    });
    module.def("check_array",
               [](const Frame& frame, int antennas) { frame.validated_for_array(antennas); });
    module.attr("MAX_THREADS") = limits::threads;
    module.def("instruction_sets", &instruction_sets,
               "The vector instructions that this processor runs, slowest first.");
    module.def("instruction_set", &instruction_set, "The vector instructions in use.");
    module.def("use_instruction_set", &use_instruction_set, "name"_a,
               "Switch the whole process to one of instruction_sets().");
}

void bind_symbols(py::module_& module)
{
    module.def("map_bits", [](const Frame& frame, const Array<std::uint8_t>& bits) {
        ComplexArray symbols(frame.data_cells());
        Constellation(frame.modulation)
            .map(input("bits", bits, { frame.bits_per_user() }), output(symbols));
        return symbols;
    });
    module.def("hard_bits", [](const Frame& frame, const ComplexArray& symbols) {
        Array<std::uint8_t> bits(frame.bits_per_user());
        Constellation(frame.modulation)
            .hard_bits(input("symbols", symbols, { frame.data_cells() }), output(bits));
        return bits;
    });
    module.def("soft_bits",
               [](const Frame& frame, const ComplexArray& symbols, const Array<float>& variances) {
                   Array<float> ratios(frame.bits_per_user());
                   Constellation(frame.modulation)
                       .soft_bits(input("symbols", symbols, { frame.data_cells() }),
                                  noise_from(variances), output(ratios));
                   return ratios;
               });
    module.def("insert_pilot", [](const Frame& frame, int user, const ComplexArray& symbols) {
        ComplexArray grid(plane(frame));
        PilotInserter(frame, user)
            .insert(input("symbols", symbols, { frame.data_cells() }), output(grid));
        return grid;
    });
    module.def("extract_data", [](const Frame& frame, const ComplexArray& grid) {
        ComplexArray symbols(frame.data_cells());
        extract_data(frame, input("grid", grid, plane(frame)), output(symbols));
        return symbols;
    });
}

//! A transform as a method that takes any leading axes.
auto transform(void (Modem::*method)(Span<const Complex>, Span<Complex>),
               const char* name,
               Shape (*from)(const Frame&),
               Shape (*to)(const Frame&))
{
    return [=](SharedKernel<Modem>& self, const ComplexArray& values) {
        const Shape last = from(self.frame);
        const auto leading =
            std::max<py::ssize_t>(0, values.ndim() - static_cast<py::ssize_t>(last.size()));
        const auto with = [&](const Shape& axes) {
            Shape shape(values.shape(), values.shape() + leading);
            shape.insert(shape.end(), axes.begin(), axes.end());
            return shape;
        };
        const auto all = input(name, values, with(last));
        const std::size_t count = all.size() / (last.front() * (last.size() > 1 ? last.back() : 1));
        ComplexArray result(with(to(self.frame)));
        const auto inputs = rows(all, count);
        const auto outputs = rows(output(result), count);
        self.run([&](Modem& modem) {
            for (std::size_t row = 0; row < count; ++row) {
                (modem.*method)(inputs[row], outputs[row]);
            }
        });
        return result;
    };
}

void bind_modem(py::module_& module)
{
    py::class_<SharedKernel<Modem>>(module, "Modem",
                                    R"(The transforms between a frame's three forms, in complex64.

The grid is delay-Doppler and the cells are time-frequency, each (..., doppler_bins,
delay_bins). The samples are (..., frame.samples). Leading axes, such as antennas, are kept.)")
        .def(py::init([](const Frame& frame) {
                 return std::make_unique<SharedKernel<Modem>>(frame, 1);
             }),
             "frame"_a)
        .def("grid_to_cells", transform(&Modem::grid_to_cells, "grid", plane, plane), "grid"_a,
             "The inverse symplectic transform.")
        .def("cells_to_grid", transform(&Modem::cells_to_grid, "cells", plane, plane), "cells"_a,
             "The symplectic transform.")
        .def("cells_to_samples", transform(&Modem::cells_to_samples, "cells", plane, stream),
             "cells"_a, "OFDM modulation, with prefixes.")
        .def("samples_to_cells", transform(&Modem::samples_to_cells, "samples", stream, plane),
             "samples"_a, "OFDM demodulation.")
        .def("grid_to_samples", transform(&Modem::grid_to_samples, "grid", plane, stream), "grid"_a,
             "Both steps of the transmitter.")
        .def("samples_to_grid", transform(&Modem::samples_to_grid, "samples", stream, plane),
             "samples"_a, "Both steps of the receiver.");
}

void bind_channel(py::module_& module)
{
    module.def("noise_variance_at", &noise_variance_at, "snr_db"_a,
               "The noise variance in one cell at an SNR, for users of unit power.");
    module.def("kaiser_sinc", py::vectorize(&kaiser_sinc));
    module.def("draw_channels", [](py::handle frame, int antennas, py::handle scenario,
                                   std::uint64_t seed, std::uint64_t frame_index) {
        return to_python(
            frame,
            draw_channels(frame_from(frame), antennas, scenario_from(scenario), seed, frame_index),
            antennas);
    });
    module.def("propagate",
               [](const Frame& frame, int antennas, const ComplexArray& sent, py::handle channels) {
                   Propagator propagator(frame, antennas);
                   ComplexArray received(Shape{ antennas, frame.samples() });
                   propagator.propagate(
                       rows(input("sent", sent, { frame.users, frame.samples() }), frame.users),
                       channels_from(channels), rows(output(received), antennas));
                   return received;
               });
    module.def("add_noise", [](const Frame& frame, const ComplexArray& samples, double variance,
                               std::uint64_t seed, std::uint64_t frame_index) {
        ComplexArray noisy(Shape(samples.shape(), samples.shape() + samples.ndim()),
                           samples.data());
        add_noise(frame, variance, seed, frame_index, { output(noisy) });
        return noisy;
    });
}

} // namespace

void bind_receiver(py::module_& module);
void bind_link(py::module_& module);
void bind_radio(py::module_& module);

} // namespace gr::otfs::bindings

PYBIND11_MODULE(_kernels, module)
{
    using namespace gr::otfs::bindings;
    bind_frame(module);
    bind_symbols(module);
    bind_modem(module);
    bind_channel(module);
    bind_receiver(module);
    bind_link(module);
    bind_radio(module);
}
