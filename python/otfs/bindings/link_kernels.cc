// SPDX-License-Identifier: GPL-3.0-or-later
// The packet and synchronisation kernels of gnuradio.otfs._kernels.
#include "conversions.h"
#include "shared_kernel.h"

#include <gnuradio/otfs/phy/bundle.h>
#include <gnuradio/otfs/phy/code_finder.h>
#include <gnuradio/otfs/phy/interpolation.h>
#include <gnuradio/otfs/phy/ldpc.h>
#include <gnuradio/otfs/phy/preamble.h>
#include <gnuradio/otfs/phy/rates.h>
#include <gnuradio/otfs/phy/synchroniser.h>

namespace gr::otfs::bindings {
namespace {

using phy::Frame;

void bind_packets(py::module_& module)
{
    using Shared = SharedKernel<phy::PacketCodec>;
    module.attr("LINK_VERSION") = phy::link_version;
    py::list names;
    for (const char* name : phy::code_names) {
        if (code_from(name) != phy::Code::automatic) {
            names.append(name);
        }
    }
    module.attr("CODES") = py::tuple(names);
    py::class_<Shared>(module, "PacketCodec")
        .def(py::init([](const Frame& frame, const std::string& code) {
            return std::make_unique<Shared>(frame, 1, code_from(code));
        }))
        .def("payload_bytes",
             [](Shared& self) {
                 return self.run([](auto& codec) { return codec.payload_bytes(); });
             })
        .def("blocks",
             [](Shared& self) { return self.run([](auto& codec) { return codec.blocks(); }); })
        .def("encode",
             [](Shared& self, int user, std::uint32_t sequence, const py::bytes& payload,
                int version) {
                 Array<std::uint8_t> bits(self.frame.bits_per_user());
                 const phy::Packet packet{ phy::Packet::Status::intact, sequence,
                                           from_bytes(payload), version == phy::bundle_version,
                                           version == phy::segment_version };
                 const auto to = output(bits);
                 self.run([&](auto& codec) { codec.encode(user, packet, to); });
                 return bits;
             })
        .def("decode", [](Shared& self, int user, const Array<float>& ratios) {
            const auto from = input("soft_bits", ratios, { self.frame.bits_per_user() });
            phy::Decoding once;
            once.iterated = false;
            const auto packet =
                self.run([&](auto& codec) { return codec.decode(user, from, once); });
            const auto& known = once.known_blocks;
            return py::make_tuple(to_python(packet), std::count(known.begin(), known.end(), false));
        });

    // The interpreter's lock guards this and the next class.
    py::class_<phy::CodeFinder>(module, "CodeFinder")
        .def(py::init([](const Frame& frame, const std::string& code) {
            return std::make_unique<phy::CodeFinder>(frame, code_from(code));
        }))
        .def("count", &phy::CodeFinder::count)
        .def("search", [](phy::CodeFinder& self, int user, const ComplexArray& symbols,
                          const Array<float>& variances) {
            self.search(user, input("symbols", symbols, { symbols.size() }), noise_from(variances));
            return to_python(self.heard(user));
        });
}

void bind_rates(py::module_& module)
{
    py::list rates; // (modulation, code)
    for (const auto& [modulation, code] : phy::marked_rates) {
        rates.append(py::make_tuple(phy::name_of(modulation), to_python(code)));
    }
    module.attr("MARKED_RATES") = py::tuple(rates);
    py::class_<phy::RateMark>(module, "RateMark")
        .def(py::init<const Frame&>())
        .def("write", [](const phy::RateMark& self, int user, int rate, Array<std::uint8_t> bits) {
            self.write(user, rate, output(bits));
            return bits;
        });
}

void bind_bundles(py::module_& module)
{
    module.attr("LONGEST_BUNDLED_PDU") = phy::longest_bundled_pdu;
    py::class_<phy::Bundler>(module, "Bundler")
        .def(py::init<>())
        .def("add",
             [](phy::Bundler& self, const py::bytes& pdu) {
                 const auto bytes = from_bytes(pdu);
                 self.add(bytes);
             })
        .def("bytes", &phy::Bundler::bytes)
        .def("take",
             [](phy::Bundler& self, std::size_t room) { return to_bytes(self.take(room)); });
    py::class_<phy::Unbundler>(module, "Unbundler")
        .def(py::init<>())
        .def("take", [](phy::Unbundler& self, std::uint32_t sequence, const py::bytes& bundle) {
            const auto bytes = from_bytes(bundle);
            py::list pdus;
            for (const auto& pdu : self.take(sequence, bytes)) {
                pdus.append(to_bytes(pdu));
            }
            return pdus;
        });
}

void bind_ldpc(py::module_& module)
{
    using phy::LdpcCode;
    py::class_<LdpcCode>(module, "LdpcCode")
        .def(py::init<int, int, int>())
        .def("base_graph", &LdpcCode::base_graph)
        .def("lifting", &LdpcCode::lifting)
        .def("encode",
             [](LdpcCode& self, const Array<std::uint8_t>& message) {
                 Array<std::uint8_t> sent(self.sent_bits());
                 self.encode(input("bits", message, { self.message_bits() }), output(sent));
                 return sent;
             })
        .def("decode",
             [](LdpcCode& self, const Array<float>& ratios) {
                 Array<std::uint8_t> message(self.message_bits());
                 self.decode(input("soft", ratios, { self.sent_bits() }), output(message));
                 return message;
             })
        .def("decode_soft", [](LdpcCode& self, const Array<float>& ratios) {
            Array<std::uint8_t> message(self.message_bits());
            Array<float> extrinsic(self.sent_bits());
            const bool solved = self.decode(input("soft", ratios, { self.sent_bits() }),
                                            output(message), output(extrinsic));
            return py::make_tuple(message, extrinsic, solved);
        });
}

using SharedSynchroniser = SharedKernel<phy::Synchroniser>;

py::object front_end_of(const phy::FrontEnd& found)
{
    const py::object type = python_phy("FrontEnd");
    py::list antennas;
    for (const auto& each : found.antennas) {
        antennas.append(
            type.attr("Antenna")(each.weight, each.late_samples, each.power_db, each.noise_db));
    }
    const auto signals = [&](const std::vector<phy::FrontEnd::Signal>& all) {
        py::list list;
        for (const auto& each : all) {
            list.append(type.attr("Signal")(each.frequency_hz, each.power_db));
        }
        return py::tuple(list);
    };
    return type(py::tuple(antennas), signals(found.carriers), signals(found.neighbours));
}

void pop_all(SharedSynchroniser& self, py::list& bursts)
{
    while (self.run([](auto& kernel) { return kernel.ready(); })) {
        ComplexArray cells(Shape{ self.antennas, self.frame.doppler_bins, self.frame.delay_bins });
        const auto outputs = rows(output(cells), self.antennas);
        const auto burst = self.run([&](auto& kernel) { return kernel.pop(outputs); });
        py::list users;
        for (const auto& user : burst.users) {
            users.append(user.heard ? python_phy("Arrival")(user.delay_s, user.frequency_offset_hz,
                                                            user.snr_db, user.within_guards,
                                                            user.centre_s, user.power_db)
                                    : py::none());
        }
        bursts.append(python_phy("Burst")(burst.sample_index, burst.frequency_offset_hz,
                                          burst.late_s, py::tuple(users), cells, burst.origin_s,
                                          front_end_of(burst.front_end)));
    }
}

py::list push_all(SharedSynchroniser& self, const ComplexArray& samples)
{
    const Shape shape{ self.antennas, samples.ndim() > 0 ? samples.shape(samples.ndim() - 1) : 0 };
    auto rest = rows(input("samples", samples, shape), self.antennas);
    py::list bursts;
    while (rest[0].size() > 0) {
        const auto taken = self.run([&](auto& kernel) { return kernel.push(rest); });
        for (auto& row : rest) {
            row = { row.data() + taken, row.size() - taken };
        }
        pop_all(self, bursts);
    }
    return bursts;
}

// NumPy would read interleaved antennas once for each of them.
void copy_rows(const py::array_t<phy::Complex>& from,
               std::vector<py::array_t<phy::Complex, py::array::c_style>> to,
               py::ssize_t first)
{
    constexpr py::ssize_t run = 256; // samples, which stay in the first cache
    const auto samples = from.unchecked<2>();
    std::vector<phy::Complex*> starts;
    for (auto& row : to) {
        if (first < 0 || row.size() < first + samples.shape(1) ||
            static_cast<py::ssize_t>(to.size()) != samples.shape(0)) {
            throw py::value_error("the rows do not fit");
        }
        starts.push_back(row.mutable_data() + first);
    }
    const py::gil_scoped_release release;
    for (py::ssize_t start = 0; start < samples.shape(1); start += run) {
        const py::ssize_t end = std::min(start + run, samples.shape(1));
        for (py::ssize_t row = 0; row < samples.shape(0); ++row) {
            phy::Complex* const out = starts[row];
#pragma GCC unroll 4
            for (py::ssize_t column = start; column < end; ++column) {
                std::memcpy(out + column, samples.data(row, column), sizeof(phy::Complex));
            }
        }
    }
}

void bind_synchroniser(py::module_& module)
{
    module.def("copy_rows", &copy_rows);
    module.def("burst_samples", &phy::burst_samples);
    module.def("preamble", [](const Frame& frame, int user) {
        const auto samples = phy::preamble(frame, user);
        return ComplexArray(static_cast<py::ssize_t>(samples.size()), samples.data());
    });
    module.def("retime", [](const ComplexArray& burst, double first, double step, double cycles,
                            double amplitude, int count) {
        ComplexArray retimed(count);
        const auto from = input("burst", burst, { burst.size() });
        const auto to = output(retimed);
        {
            const py::gil_scoped_release release;
            phy::retime(from, first, step, cycles, amplitude, to);
        }
        return retimed;
    });
    module.attr("DEFAULT_OFFSET_PPM") = phy::SyncSettings().max_offset_ppm;
    py::class_<SharedSynchroniser>(module, "Synchroniser")
        .def(py::init([](const Frame& frame, int antennas, double max_offset_ppm,
                         bool correct_clock, bool track) {
            return std::make_unique<SharedSynchroniser>(
                frame, antennas, antennas,
                phy::SyncSettings{ max_offset_ppm, correct_clock, track });
        }))
        .def("push", &push_all)
        .def("finish",
             [](SharedSynchroniser& self) {
                 py::list bursts;
                 self.run([](auto& kernel) { kernel.finish(); });
                 pop_all(self, bursts);
                 return bursts;
             })
        .def("bad_samples", [](SharedSynchroniser& self) {
            return self.run([](auto& kernel) { return kernel.bad_samples(); });
        });
}

} // namespace

void bind_link(py::module_& module)
{
    bind_packets(module);
    bind_rates(module);
    bind_bundles(module);
    bind_ldpc(module);
    bind_synchroniser(module);
}

} // namespace gr::otfs::bindings
