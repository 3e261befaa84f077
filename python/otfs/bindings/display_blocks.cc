// SPDX-License-Identifier: GPL-3.0-or-later
// The live view's sink in gnuradio.otfs._blocks.
#include "conversions.h"

#include <gnuradio/otfs/view_tap.h>

namespace gr::otfs::bindings {
namespace {

using namespace pybind11::literals;

py::dict take(view_tap& tap)
{
    const auto reading = tap.take();
    py::list users;
    for (const auto& sums : reading.users) {
        users.append(py::dict(
            "frames"_a = sums.frames, "outside_guards"_a = sums.outside_guards, "snr"_a = sums.snr,
            "variance"_a = sums.variance, "delivered"_a = sums.delivered, "missed"_a = sums.missed,
            "scored"_a = sums.scored, "error_rate"_a = sums.error_rate,
            "goodput_bytes"_a = sums.goodput_bytes, "air_s"_a = sums.air_s, "rated"_a = sums.rated,
            "rate"_a = sums.rate, "resent"_a = sums.resent));
    }
    py::dict taken("frames"_a = reading.frames, "users"_a = users, "stopped"_a = reading.stopped);
    if (reading.gaps) {
        taken["overflows"] = reading.gaps->overflows;
        taken["lost_samples"] = reading.gaps->lost_samples;
    }
    return taken;
}

py::object take_picture(view_tap& tap, py::handle frame, int user)
{
    const auto picture = tap.take_picture(user);
    if (!picture) {
        return py::none();
    }
    const auto& paths = picture->channel;
    const int antennas = paths.empty() ? 1 : static_cast<int>(paths[0].gains.size());
    const auto channels = to_python(frame, std::vector<phy::Channel>(1, paths), antennas);
    const auto count = static_cast<py::ssize_t>(picture->symbols.size());
    return py::make_tuple(channels[0], picture->true_channel,
                          ComplexArray(count, picture->symbols.data()));
}

} // namespace

void bind_display_blocks(py::module_& module)
{
    py::class_<view_tap, gr::block, gr::basic_block, std::shared_ptr<view_tap>>(module, "view_tap")
        .def(py::init(&view_tap::make))
        .def("take", &take, "The sums since the last call.")
        .def("take_picture", &take_picture,
             "A user's latest (channel, whether it is the true one, symbols), or None.");
}

} // namespace gr::otfs::bindings
