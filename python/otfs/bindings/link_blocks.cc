// SPDX-License-Identifier: GPL-3.0-or-later
// The packet and synchronisation blocks of gnuradio.otfs._blocks.
#include "python_workers.h"

#include <gnuradio/otfs/packet_decoder.h>
#include <gnuradio/otfs/packet_encoder.h>
#include <gnuradio/otfs/packet_sink.h>
#include <gnuradio/otfs/packet_source.h>
#include <gnuradio/otfs/preamble_inserter.h>
#include <gnuradio/otfs/synchroniser.h>

namespace gr::otfs::bindings {
namespace {

using namespace pybind11::literals;
using phy::Frame;

template <typename Block>
using BlockClass = py::class_<Block, gr::block, gr::basic_block, std::shared_ptr<Block>>;

void bind_transmission(py::module_& module)
{
    BlockClass<packet_source>(module, "packet_source")
        .def(py::init(
            [](const Frame& frame, const std::string& path, const std::string& code, bool repeat) {
                return packet_source::make(frame, path, code_from(code), repeat);
            }))
        .def("packets", &packet_source::packets, "How many PDUs have been published.")
        .def("error", &packet_source::error, "Why reading stopped early; empty if it did not.");
    BlockClass<packet_encoder>(module, "packet_encoder")
        .def(py::init([](const Frame& frame, int user, const std::string& code, bool bundle) {
            return packet_encoder::make(frame, user, code_from(code), bundle);
        }))
        .def("packets", &packet_encoder::packets)
        .def("refused", &packet_encoder::refused);
    py::class_<preamble_inserter, frame_block, std::shared_ptr<preamble_inserter>>(
        module, "preamble_inserter")
        .def(py::init(&preamble_inserter::make));
}

template <std::uint64_t PacketCounts::*count>
py::list each_user(const packet_decoder& decoder)
{
    py::list users;
    for (const auto& counts : decoder.counts()) {
        users.append(counts.*count);
    }
    return users;
}

void set_joiner(packet_decoder& decoder, py::handle join)
{
    decoder.set_joiner([join = share(join)](int user, std::uint32_t sequence,
                                            phy::Span<const std::uint8_t> segment) {
        try {
            return with_interpreter([&] {
                const py::object out =
                    (*join)(user, sequence, to_bytes({ segment.begin(), segment.end() }));
                Joined joined{ {},
                               from_bytes(out.attr("feedback")),
                               field<std::uint64_t>(out, "resent"),
                               field<std::uint64_t>(out, "missing_bytes"),
                               field<std::uint64_t>(out, "restarts") };
                for (const auto pdu : out.attr("pdus")) {
                    joined.pdus.push_back(from_bytes(pdu.cast<py::bytes>()));
                }
                return joined;
            });
        } catch (const std::runtime_error& error) {
            gr::logger("otfs_packet_decoder").error("a segment is lost: {:s}", error.what());
            return Joined();
        }
    });
}

void bind_reception(py::module_& module)
{
    BlockClass<synchroniser>(module, "synchroniser")
        .def(py::init([](const Frame& frame, int antennas, double max_offset_ppm,
                         bool correct_clock, bool track) {
            return synchroniser::make(frame, antennas, { max_offset_ppm, correct_clock, track });
        }))
        .def("samples", &synchroniser::samples, "How many samples of each antenna were taken.")
        .def("overflows", &synchroniser::overflows, "How many gaps the rx_time tags have shown.")
        .def("bad_samples", &synchroniser::bad_samples, "How many samples were NaN or infinite.");
    BlockClass<packet_decoder>(module, "packet_decoder")
        .def(py::init([](const Frame& frame, const std::string& code) {
            return packet_decoder::make(frame, code_from(code));
        }))
        .def("frames", &packet_decoder::frames)
        .def("set_joiner", &set_joiner)
        .def("missed", &each_user<&PacketCounts::missed>)
        .def("goodput_bytes", &each_user<&PacketCounts::goodput_bytes>)
        .def("counts", [](const packet_decoder& self) {
            py::list users;
            for (const auto& counts : self.counts()) {
                users.append(py::dict("packets"_a = counts.packets, "damaged"_a = counts.damaged,
                                      "lost"_a = counts.lost));
                if (counts.heard_code) {
                    users[users.size() - 1]["heard_code"] = phy::name_of(*counts.heard_code);
                }
            }
            return users;
        });
    BlockClass<packet_sink>(module, "packet_sink")
        .def(py::init(&packet_sink::make))
        .def("bytes", &packet_sink::bytes, "The bytes written for each user.")
        .def("error", &packet_sink::error, "Why the files were not written; empty if all is well.");
}

} // namespace

void bind_link_blocks(py::module_& module)
{
    bind_transmission(module);
    bind_reception(module);
}

} // namespace gr::otfs::bindings
