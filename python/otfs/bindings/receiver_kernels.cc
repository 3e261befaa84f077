// SPDX-License-Identifier: GPL-3.0-or-later
// The estimator, the detector and their loop, in gnuradio.otfs._kernels.
#include "shared_kernel.h"
#include "stages.h"

#include <gnuradio/otfs/phy/constellation.h>
#include <gnuradio/otfs/phy/modem.h>

namespace gr::otfs::bindings {
namespace {

using phy::Complex;
using phy::Frame;

template <typename Shared>
phy::Inputs cells_of(const Shared& kernel, const ComplexArray& cells)
{
    return rows(input("cells", cells, planes(kernel.frame, kernel.antennas)), kernel.antennas);
}

//! A phy.Prior, with the array that it borrows from.
struct HeldPrior {
    HeldPrior(const Frame& frame, py::handle given)
        : means(field<ComplexArray>(given, "means")),
          prior{ rows(input("the prior's means", means, { frame.users, frame.data_cells() }),
                      frame.users),
                 variances_from(
                     "the prior's variances", frame, field<Array<double>>(given, "variances")) }
    {
    }

    ComplexArray means;
    phy::Prior prior;
};

void bind_estimator(py::module_& module)
{
    using Shared = SharedKernel<phy::NewtonEstimator>;
    module.attr("MOST_PASSES") = phy::NewtonSettings::most_passes;
    py::class_<Shared>(module, "NewtonEstimator")
        .def(py::init([](const Frame& frame, int antennas, py::handle settings) {
            return std::make_unique<Shared>(frame, antennas, antennas,
                                            newton_settings_from(settings));
        }))
        .def("estimate",
             [](Shared& self, py::handle frame, const ComplexArray& cells) {
                 const auto inputs = cells_of(self, cells);
                 return to_python(frame,
                                  self.run([&](auto& kernel) { return kernel.estimate(inputs); }),
                                  self.antennas);
             })
        .def("refine", [](Shared& self, py::handle frame, const ComplexArray& cells,
                          py::handle estimate, py::handle beliefs) {
            const auto inputs = cells_of(self, cells);
            const auto earlier = estimate_from(estimate);
            const HeldPrior held(self.frame, beliefs);
            return to_python(frame, self.run([&](auto& kernel) {
                return kernel.refine(inputs, earlier, held.prior);
            }),
                             self.antennas);
        });
    module.def("check_estimate", [](const Frame& frame, int antennas, py::handle estimate) {
        phy::validate(estimate_from(estimate), frame, antennas);
    });
}

using SharedDetector = SharedKernel<phy::Detector>;

py::tuple
detect(SharedDetector& self, const ComplexArray& cells, py::handle estimate, py::handle prior)
{
    const Shape shape{ self.frame.users, self.frame.data_cells() };
    const auto inputs = cells_of(self, cells);
    const auto known = estimate_from(estimate);
    ComplexArray symbols(shape);
    const auto outputs = rows(output(symbols), self.frame.users);
    const auto given = prior.is_none() ? std::nullopt : std::optional(HeldPrior(self.frame, prior));
    const auto flat = self.run([&](auto& kernel) {
        const auto variances = given
                                   ? kernel.detect_with_prior(inputs, known, given->prior, outputs)
                                   : kernel.detect(inputs, known, outputs);
        return phy::flattened(self.frame, variances, kernel.symbol_variances());
    });
    return py::make_tuple(symbols, to_array(self.frame, flat));
}

void bind_detector(py::module_& module)
{
    module.attr("DEFAULT_ITERATIONS") = phy::Detector::default_iterations;
    py::class_<SharedDetector>(module, "Detector")
        .def(
            py::init([](const Frame& frame, int antennas, const std::string& name, int iterations) {
                return std::make_unique<SharedDetector>(frame, antennas, antennas,
                                                        criterion_from(name), iterations);
            }))
        .def("detect", &detect);
    module.def("separate_cells", [](const ComplexArray& responses, const ComplexArray& received,
                                    double loading) {
        const Shape shape{ responses.shape(0), responses.shape(1), responses.shape(2) };
        ComplexArray solutions(Shape{ shape[0], shape[2] });
        ComplexArray diagonals(Shape{ shape[0], shape[2] });
        phy::separate_cells(rows(input("responses", responses, shape), shape[0] * shape[1]),
                            rows(input("received", received, { shape[1], shape[2] }), shape[1]),
                            loading, rows(output(solutions), shape[0]),
                            rows(output(diagonals), shape[0]));
        return py::make_tuple(solutions, diagonals);
    });
}

//! From samples to bits, with no array between that Python would have to allocate.
struct WholeReceiver {
    WholeReceiver(const Frame& frame, int antennas, py::handle stages)
        : receiver(frame, antennas, settings_from(stages), own_stages_from(stages)),
          modem(frame),
          constellation(frame.modulation),
          cells(static_cast<std::size_t>(antennas) * frame.cells())
    {
        receiver.list_channels(false);
    }

    phy::Receiver receiver;
    phy::Modem modem;
    phy::Constellation constellation;
    std::vector<Complex> cells;
};

//! Listing a diffuse channel's paths is a tenth of a frame's work, so it waits for a reader.
struct UnlistedEstimate {
    std::function<phy::Estimate()> list;
    int antennas;
};

py::list trace_of(const phy::Reception& out)
{
    py::list trace;
    for (const phy::Pass& pass : out.trace) {
        py::list users;
        for (const auto [form, variance, delivered] : pass.users) {
            users.append(py::make_tuple(phy::name_of(form), variance, delivered));
        }
        trace.append(py::make_tuple(users, pass.noise_variance, pass.channel_error,
                                    pass.interference_share));
    }
    return trace;
}

py::tuple receive(SharedKernel<WholeReceiver>& self,
                  const ComplexArray& samples,
                  py::handle truth,
                  const std::vector<float>& weights,
                  phy::Memory::Turn* turn)
{
    const int users = self.frame.users;
    const auto streams =
        rows(input("received", samples, { self.antennas, self.frame.samples() }), self.antennas);
    const auto known = truth.is_none() ? std::nullopt : std::optional(estimate_from(truth));
    ComplexArray symbols(Shape{ users, self.frame.data_cells() });
    Array<std::uint8_t> bits(Shape{ users, self.frame.bits_per_user() });
    const auto symbol_rows = rows(output(symbols), users);
    const auto bit_rows = rows(output(bits), users);
    const auto out = self.run([&](WholeReceiver& kernel) {
        const auto planes = rows(phy::Span<Complex>(kernel.cells), self.antennas);
        for (int antenna = 0; antenna < self.antennas; ++antenna) {
            kernel.modem.samples_to_cells(streams[antenna], planes[antenna]);
        }
        const phy::Inputs cells(planes.begin(), planes.end());
        kernel.receiver.set_weights(weights);
        auto result = known ? kernel.receiver.receive_with_true_channel(cells, *known, symbol_rows)
                      : turn != nullptr ? kernel.receiver.receive(cells, symbol_rows, *turn)
                                        : kernel.receiver.receive(cells, symbol_rows);
        for (int user = 0; user < users; ++user) {
            kernel.constellation.hard_bits(symbol_rows[user], bit_rows[user]);
        }
        return result;
    });
    py::list packets; // each with its marked rate and SINR
    for (const auto& packet : out.packets) {
        packets.append(py::make_tuple(to_python(packet), packet.marked_rate, packet.sinr));
    }
    return py::make_tuple(
        bits, symbols, to_array(self.frame, phy::flattened(self.frame, out.variances, out.each)),
        UnlistedEstimate{ out.whole_estimate, self.antennas }, out.estimate.noise_variance,
        out.estimate.valid, packets,
        Array<int>(static_cast<py::ssize_t>(out.lost_blocks.size()), out.lost_blocks.data()),
        trace_of(out), phy::name_of(out.stop), out.estimator_s, out.interference.share,
        out.interference.power, phy::name_of(out.memory));
}

} // namespace

void bind_receiver(py::module_& module)
{
    bind_estimator(module);
    bind_detector(module);
    py::class_<UnlistedEstimate>(module, "UnlistedEstimate")
        .def("listed", [](const UnlistedEstimate& self, py::handle frame) {
            return to_python(frame, self.list(), self.antennas);
        });
    py::class_<phy::Memory>(module, "Memory").def(py::init());
    py::class_<phy::Memory::Turn>(module, "Turn")
        .def(py::init<const phy::Memory&, std::uint64_t>())
        .def("end", &phy::Memory::Turn::end);
    using Shared = SharedKernel<WholeReceiver>;
    py::class_<Shared>(module, "Receiver")
        .def(py::init([](const Frame& frame, int antennas, py::handle stages) {
            return std::make_unique<Shared>(frame, antennas, antennas, stages);
        }))
        .def("receive", &receive);
}

} // namespace gr::otfs::bindings
