// SPDX-License-Identifier: GPL-3.0-or-later
// gnuradio.otfs._blocks: the C++ blocks. Those with settings are wrapped in python/otfs/blocks.
#include "conversions.h"
#include "scorer.h"
#include "stages.h"

#include <gnuradio/hier_block2.h>
#include <gnuradio/otfs/channel.h>
#include <gnuradio/otfs/demapper.h>
#include <gnuradio/otfs/demodulator.h>
#include <gnuradio/otfs/estimator.h>
#include <gnuradio/otfs/mapper.h>
#include <gnuradio/otfs/modulator.h>
#include <gnuradio/otfs/pilot_inserter.h>
#include <gnuradio/otfs/receiver_loop.h>
#include <gnuradio/otfs/tags.h>

namespace gr::otfs::bindings {
namespace {

using namespace pybind11::literals;
using phy::Frame;

template <typename Block>
using FrameBlockClass = py::class_<Block, frame_block, std::shared_ptr<Block>>;

void bind_base(py::module_& module)
{
    py::class_<frame_block, gr::block, gr::basic_block, std::shared_ptr<frame_block>>(module,
                                                                                      "frame_block")
        .def("frames", &frame_block::frames, "How many frames have passed.")
        .def("bad_frames", &frame_block::bad_frames, "How many of them gave zeros.")
        .def("last_fault", &frame_block::last_fault, "What was wrong with the latest of those.");

    module.def(
        "estimate_from_pmt",
        [](py::handle frame, const pmt::pmt_t& value) {
            const auto estimate = estimate_from_pmt(value);
            const int antennas = antennas_of_estimate(value);
            phy::validate(estimate, frame_from(frame), antennas);
            return to_python(frame, estimate, antennas);
        },
        "frame"_a, py::arg("value").none(false),
        "Return the phy.Estimate in a channel tag's value, or in a message of port 'channels'.");
}

// A hierarchical block that names itself in msg_connect owns itself, and so it and its buffers
// are never freed. This makes the same connection with a pointer that owns nothing.
void connect_own_port(gr::hier_block2& outer,
                      const gr::basic_block_sptr& inner,
                      const std::string& port)
{
    const gr::basic_block_sptr unowned(gr::basic_block_sptr(), &outer);
    if (outer.message_port_is_hier_in(pmt::intern(port))) {
        outer.msg_connect(unowned, port, inner, port);
    } else {
        outer.msg_connect(inner, port, unowned, port);
    }
}

void bind_modem(py::module_& module)
{
    FrameBlockClass<mapper>(module, "mapper",
                            "Maps a frame's bits, one a byte, to its data symbols.")
        .def(py::init(&mapper::make), "frame"_a);
    FrameBlockClass<demapper>(
        module, "demapper",
        "Turns a frame's data symbols into bits, one a byte, or if `soft` into "
        "float ratios log(P(1) / P(0)).")
        .def(py::init(&demapper::make), "frame"_a, "soft"_a = false);
    FrameBlockClass<bit_queue>(module, "bit_queue").def(py::init([](const Frame& frame) {
        return gnuradio::make_block_sptr<bit_queue>(frame);
    }));
    FrameBlockClass<pilot_inserter>(module, "pilot_inserter").def(py::init(&pilot_inserter::make));
    FrameBlockClass<modulator>(module, "modulator",
                               "Turns a delay-Doppler grid into a frame's samples.")
        .def(py::init(&modulator::make), "frame"_a);
    FrameBlockClass<demodulator>(module, "demodulator")
        .def(py::init([](const Frame& frame, int antennas, bool grid) {
            return demodulator::make(frame, antennas, grid ? Domain::grid : Domain::cells);
        }));
}

void bind_channel(py::module_& module)
{
    FrameBlockClass<channel>(module, "channel")
        .def(py::init([](const Frame& frame, int antennas, double snr_db, std::uint64_t seed,
                         py::handle scenario, bool redraw, py::handle channels, int threads) {
            ChannelSettings settings{ snr_db, seed, scenario_from(scenario), redraw, {} };
            if (py::isinstance<py::function>(channels)) {
                settings.draw = [draw = share(channels)](std::uint64_t index) {
                    return with_interpreter([&] { return channels_from((*draw)(index)); });
                };
            } else if (!channels.is_none()) {
                settings.channels = channels_from(channels);
            }
            return channel::make(frame, antennas, settings, threads);
        }))
        .def("set_snr_db", &channel::set_snr_db, "snr_db"_a, "From the next frame on.")
        .def("set_speed_kmh", &channel::set_speed_kmh, "speed_kmh"_a,
             "Of drawn paths, from the next frame on.")
        .def("snr_db", &channel::snr_db)
        .def("speed_kmh", &channel::speed_kmh);
}

Knowledge knowledge_from(bool true_channel)
{
    return true_channel ? Knowledge::true_channel : Knowledge::estimated;
}

// `first` is one thread's `Stages`, and `following` gives that and then each other thread's.
void bind_receiver(py::module_& module)
{
    FrameBlockClass<estimator>(module, "estimator")
        .def(py::init([](const Frame& frame, int antennas, py::handle first, py::handle following,
                         int threads) {
            const auto make_worker = [&]() -> estimator::Worker {
                const auto kernel = std::make_shared<phy::Receiver>(
                    frame, antennas, settings_from(first), own_stages_from(following()));
                return [kernel](const phy::Inputs& cells) { return kernel->estimate(cells); };
            };
            return estimator::make(frame, antennas, make_worker, threads);
        }));
    FrameBlockClass<detector>(module, "detector")
        .def(py::init([](const Frame& frame, int antennas, py::handle first, py::handle following,
                         int threads, bool true_channel) {
            const Knowledge knowledge = knowledge_from(true_channel);
            if (!own_stages_from(first).detect) {
                const auto settings = settings_from(first);
                return detector::make(frame, antennas, settings.criterion, knowledge, threads,
                                      settings.max_iterations);
            }
            const auto make_worker = [&]() -> detector::Worker {
                return [detect = own_stages_from(following()).detect](
                           const auto& cells, const auto& estimate, const auto& symbols) {
                    return detect(cells, estimate, nullptr, symbols);
                };
            };
            return detector::make(frame, antennas, make_worker, knowledge, threads);
        }));
    FrameBlockClass<receiver_loop>(module, "receiver_loop")
        .def(py::init([](const Frame& frame, int antennas, py::handle first, py::handle following,
                         int threads, bool true_channel) {
            return receiver_loop::make(frame, antennas, settings_from(first), threads,
                                       knowledge_from(true_channel),
                                       [&] { return own_stages_from(following()); });
        }))
        .def("list_channels_only_for", &receiver_loop::list_channels_only_for);
    FrameBlockClass<scorer>(module, "scorer")
        .def(py::init([](const Frame& frame, bool symbols, py::handle tally) {
            return gnuradio::make_block_sptr<scorer>(frame, symbols, tally);
        }));
}

} // namespace

void bind_radio_blocks(py::module_& module);

void bind_link_blocks(py::module_& module);

void bind_display_blocks(py::module_& module);

} // namespace gr::otfs::bindings

PYBIND11_MODULE(_blocks, module)
{
    using namespace gr::otfs::bindings;
    py::module_::import("gnuradio.gr"); // the base classes, and PMTs
    py::module_::import("atexit").attr("register")(py::cpp_function(&Visit::close));
    module.def("connect_own_port", &connect_own_port);
    module.def("owners", [](gr::basic_block& block) { return block.weak_from_this().use_count(); });
    module.def("set_start_hook", [](py::handle hook) {
        gr::otfs::resuming_block::set_start_hook(
            [hook = share(hook)] { with_interpreter([&] { (*hook)(); }); });
    });
    bind_base(module);
    bind_modem(module);
    bind_channel(module);
    bind_receiver(module);
    bind_link_blocks(module);
    bind_radio_blocks(module);
    bind_display_blocks(module);
}
