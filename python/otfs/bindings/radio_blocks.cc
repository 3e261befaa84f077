// SPDX-License-Identifier: GPL-3.0-or-later
// The radio blocks of gnuradio.otfs._blocks.
#include "conversions.h"
#include "radio_settings.h"

#include <gnuradio/otfs/array_monitor.h>
#include <gnuradio/otfs/burst_timer.h>
#include <gnuradio/otfs/load_shedder.h>
#include <gnuradio/otfs/virtual_radio.h>
#include <pybind11/functional.h>

namespace gr::otfs::bindings {
namespace {

void bind_usrp_parts(py::module_& module)
{
    using namespace pybind11::literals;
    py::class_<burst_timer, frame_block, burst_timer::sptr>(module, "burst_timer")
        .def(py::init(&burst_timer::make))
        .def_static("slot_samples", &burst_timer::slot_samples)
        .def("set_timing_advance_s", &burst_timer::set_timing_advance_s)
        .def("end_s", &burst_timer::end_s)
        .def("take_starts_s", &burst_timer::take_starts_s)
        .def("reduced", &burst_timer::reduced)
        .attr("length_key") = burst_timer::length_key;
    py::class_<array_monitor, gr::sync_block, gr::block, gr::basic_block, array_monitor::sptr>(
        module, "array_monitor")
        .def(py::init(&array_monitor::make))
        .def("reading", [](const array_monitor& self) {
            const auto reading = self.reading();
            return py::dict("samples"_a = reading.samples, "overflows"_a = reading.overflows,
                            "lost_samples"_a = reading.lost_samples, "powers"_a = reading.powers,
                            "clipped"_a = reading.clipped);
        });
}

void bind_load_shedder(py::module_& module)
{
    using namespace pybind11::literals;
    using Slots = load_shedder::Slots;
    py::class_<load_shedder, gr::block, gr::basic_block, load_shedder::sptr> block(module,
                                                                                   "load_shedder");
    py::class_<Slots>(block, "Slots")
        .def(py::init<double, int, int, int>(), "sample_rate"_a, "cycle"_a, "probes"_a, "early"_a);
    block
        .def(py::init([](int streams, int frame_items, int most_frames, double most_wait_s,
                         int frames_at_once, std::optional<Slots> slots) {
            return load_shedder::make(
                streams, { frame_items, most_frames, most_wait_s, frames_at_once, slots });
        }))
        .def("dropped", &load_shedder::dropped);
}

} // namespace

void bind_radio_blocks(py::module_& module)
{
    bind_load_shedder(module);
    bind_usrp_parts(module);
    py::class_<virtual_radio, gr::block, gr::basic_block, virtual_radio::sptr>(module,
                                                                               "virtual_radio")
        .def(py::init([](const phy::Frame& frame, py::handle settings, double idle_s) {
            return virtual_radio::make(frame, radio_settings_from(settings),
                                       field<bool>(settings.attr("impairments"), "overflow_tags"),
                                       idle_s);
        }))
        .def("set_snr_db", &virtual_radio::set_snr_db, py::arg("snr_db"))
        .def("overflows", &virtual_radio::overflows)
        .def("lost_samples", &virtual_radio::lost_samples)
        .def("bad_samples", &virtual_radio::bad_samples);
}

} // namespace gr::otfs::bindings
