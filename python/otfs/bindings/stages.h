// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

// From phy/link/stages.py's `Stages` to what a phy::Receiver takes.

#include "python_workers.h"

namespace gr::otfs::bindings {

//! A copy, since Python code may keep it or change it.
inline ComplexArray stacked(const phy::Inputs& rows, const Shape& shape)
{
    ComplexArray array(shape);
    phy::Complex* next = array.mutable_data();
    for (const auto& row : rows) {
        next = std::copy(row.begin(), row.end(), next);
    }
    return array;
}

inline py::object to_python(const phy::Frame& frame, const phy::Prior* prior)
{
    return prior == nullptr
               ? py::object(py::none())
               : python_phy("Prior")(stacked(prior->means, { frame.users, frame.data_cells() }),
                                     to_array(frame, prior->variances));
}

//! A Python thread gets Python's exceptions as they are.
template <typename Call>
auto call_stage(const Call& call)
{
    if (PyGILState_GetThisThreadState() == nullptr) {
        return with_interpreter(call);
    }
    const py::gil_scoped_acquire lock;
    return call();
}

inline bool has_kernel(py::handle stage) { return py::hasattr(stage, "_kernel"); }

inline phy::ReceiverSettings settings_from(py::handle stages)
{
    phy::ReceiverSettings settings;
    settings.passes = passes_from(stages);
    settings.sounding = field<bool>(stages, "sounding");
    settings.track = field<bool>(stages, "track");
    if (!stages.attr("code").is_none()) {
        settings.code = code_from(field<std::string>(stages, "code"));
    }
    if (const py::object own = stages.attr("estimator"); has_kernel(own)) {
        settings.estimator = newton_settings_from(own);
    }
    if (const py::object own = stages.attr("detector"); has_kernel(own)) {
        settings.criterion = criterion_from(field<std::string>(own, "criterion"));
        settings.max_iterations = field<int>(own, "max_iterations");
    }
    return settings;
}

//! Those of the stages that have no kernel, and so run in Python.
inline phy::OwnStages own_stages_from(py::handle stages)
{
    const auto frame = frame_from(stages.attr("frame"));
    const auto antennas = field<int>(stages, "antennas");
    const auto shape = planes(frame, antennas);
    const auto public_form = [held = share(stages.attr("frame")),
                              antennas](const phy::Estimate& estimate) {
        return to_python(*held, estimate, antennas);
    };
    phy::OwnStages own;
    if (const auto stage = share(stages.attr("estimator"));
        !stage->is_none() && !has_kernel(*stage)) {
        own.estimate = [=](const phy::Inputs& cells) {
            return call_stage(
                [&] { return estimate_from(stage->attr("estimate")(stacked(cells, shape))); });
        };
        if (field<bool>(*stage, "refines")) {
            own.refine = [=](const phy::Inputs& cells, const phy::Estimate& estimate,
                             const phy::Prior& beliefs) {
                return call_stage([&] {
                    return estimate_from(stage->attr("refine")(
                        stacked(cells, shape), public_form(estimate), to_python(frame, &beliefs)));
                });
            };
        }
    }
    if (const auto stage = share(stages.attr("detector"));
        !stage->is_none() && !has_kernel(*stage)) {
        own.takes_prior = field<bool>(*stage, "takes_prior");
        own.detect = [=](const phy::Inputs& cells, const phy::Estimate& estimate,
                         const phy::Prior* prior, const phy::Outputs& symbols) {
            return call_stage([&] {
                const py::object out = stage->attr("detect")(
                    stacked(cells, shape), public_form(estimate), to_python(frame, prior));
                const auto found = field<ComplexArray>(out, "symbols");
                const auto given =
                    rows(input("symbols", found, { frame.users, frame.data_cells() }), frame.users);
                for (int user = 0; user < frame.users; ++user) {
                    std::copy(given[user].begin(), given[user].end(), symbols[user].begin());
                }
                return variances_from("noise_variances", frame,
                                      field<Array<double>>(out, "noise_variances"));
            });
        };
    }
    return own;
}

} // namespace gr::otfs::bindings
