// SPDX-License-Identifier: GPL-3.0-or-later
// The virtual radio on arrays, in gnuradio.otfs._kernels.
#include "radio_settings.h"
#include "shared_kernel.h"

namespace gr::otfs::bindings {
namespace {

using SharedRadio = SharedKernel<phy::VirtualRadio>;

//! Takes each user's next samples, and returns what has arrived as (first sample, samples).
py::list exchange(SharedRadio& self, const ComplexArray& sent)
{
    const Shape shape{ self.frame.users, sent.ndim() == 2 ? sent.shape(1) : 0 };
    const auto users = rows(input("sent", sent, shape), self.frame.users);
    self.run([&](auto& radio) {
        for (int user = 0; user < self.frame.users; ++user) {
            radio.send(user, users[user]);
        }
    });
    py::list pieces;
    for (bool more = shape[1] > 0; more;) {
        ComplexArray received(Shape{ self.antennas, shape[1] });
        auto rest = rows(output(received), self.antennas);
        std::vector<phy::VirtualRadio::Piece> runs;
        self.run([&](auto& radio) {
            while (more && rest[0].size() > 0) {
                const auto piece = radio.receive(rest, std::numeric_limits<std::int64_t>::max());
                more = piece.samples > 0;
                if (!runs.empty() && runs.back().first + runs.back().samples == piece.first) {
                    runs.back().samples += piece.samples;
                } else if (more) {
                    runs.push_back(piece);
                }
                for (auto& row : rest) {
                    row = { row.data() + piece.samples, row.size() - piece.samples };
                }
            }
        });
        py::ssize_t place = 0;
        for (const auto& run : runs) {
            const py::slice columns(place, place + run.samples, 1);
            pieces.append(
                py::make_tuple(run.first, received[py::make_tuple(py::ellipsis(), columns)]));
            place += run.samples;
        }
    }
    return pieces;
}

} // namespace

void bind_radio(py::module_& module)
{
    py::class_<SharedRadio>(module, "VirtualRadio")
        .def(py::init([](const phy::Frame& frame, py::handle settings) {
            return std::make_unique<SharedRadio>(frame, field<int>(settings, "antennas"),
                                                 radio_settings_from(settings));
        }))
        .def("exchange", &exchange);
}

} // namespace gr::otfs::bindings
