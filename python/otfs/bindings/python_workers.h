// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

// Python functions as the workers of the estimator and detector blocks, whose threads do not
// hold the interpreter's lock.

#include "conversions.h"

#include <gnuradio/otfs/detector.h>
#include <gnuradio/otfs/estimator.h>

#include <atomic>
#include <thread>

namespace gr::otfs::bindings {

/*!
 * \brief Keeps the blocks' threads out of an interpreter that is shutting down.
 *
 * Python ends a thread that asks for its lock then, which aborts the process. That would be the
 * fate of every script that fails while its flowgraph runs.
 */
class Visit
{
public:
    Visit()
    {
        ++s_visitors;
        if (s_closed) {
            --s_visitors;
            throw std::runtime_error("Python is exiting while the flowgraph still runs");
        }
    }
    Visit(const Visit&) = delete;
    Visit& operator=(const Visit&) = delete;
    ~Visit() { --s_visitors; }

    //! Admits no more, and waits for the calls under way. Call it with the lock held.
    static void close()
    {
        s_closed = true;
        const py::gil_scoped_release release;
        while (s_visitors > 0) {
            std::this_thread::sleep_for(std::chrono::milliseconds(1));
        }
    }

private:
    static inline std::atomic<int> s_visitors = 0;
    static inline std::atomic<bool> s_closed = false;
};

//! A reference that any thread may copy and drop.
inline std::shared_ptr<py::object> share(py::handle object)
{
    return { new py::object(py::reinterpret_borrow<py::object>(object)), [](py::object* held) {
                if (Py_IsInitialized() != 0) {
                    const py::gil_scoped_acquire lock;
                    *held = py::object();
                }
                held->release(); // an interpreter that has gone takes nothing back
                delete held;
            } };
}

//! Calls with the lock held. What it throws holds no Python object.
template <typename Call>
auto with_interpreter(const Call& call)
{
    const Visit visit;
    const py::gil_scoped_acquire lock;
    try {
        return call();
    } catch (const py::error_already_set& error) {
        throw std::runtime_error(error.what());
    }
}

//! A copy, since Python code may keep it or change it, and other blocks read the same buffers.
inline ComplexArray stack(const phy::Frame& frame, const phy::Inputs& cells)
{
    const auto antennas = static_cast<py::ssize_t>(cells.size());
    ComplexArray stacked(Shape{ antennas, frame.doppler_bins, frame.delay_bins });
    for (py::ssize_t antenna = 0; antenna < antennas; ++antenna) {
        std::copy(cells[antenna].begin(), cells[antenna].end(), stacked.mutable_data(antenna));
    }
    return stacked;
}

//! Wraps function(cells) -> Estimate.
inline estimator::Worker python_estimator(const phy::Frame& frame, py::handle function)
{
    return [frame, estimate = share(function)](const phy::Inputs& cells) {
        return with_interpreter([&] { return estimate_from((*estimate)(stack(frame, cells))); });
    };
}

//! Wraps function(cells, estimate) -> Detection.
inline detector::Worker python_detector(py::handle python_frame, py::handle function)
{
    return [frame = frame_from(python_frame), held_frame = share(python_frame),
            detect = share(function)](const phy::Inputs& cells, const phy::Estimate& estimate,
                                      const phy::Outputs& symbols) {
        return with_interpreter([&] {
            const auto antennas = static_cast<int>(cells.size());
            const auto detection =
                (*detect)(stack(frame, cells), to_python(*held_frame, estimate, antennas));
            const auto found = field<ComplexArray>(detection, "symbols");
            const auto variances = field<Array<double>>(detection, "noise_variances");
            require_array_shape("the detector's symbols", found,
                                { frame.users, frame.data_cells() });
            require_array_shape("the detector's noise_variances", variances,
                                variances.ndim() == 2 ? Shape{ frame.users, frame.data_cells() }
                                                      : Shape{ frame.users });
            for (int user = 0; user < frame.users; ++user) {
                std::copy_n(found.data(user), frame.data_cells(), symbols[user].data());
            }
            return std::vector<double>(variances.data(), variances.data() + variances.size());
        });
    };
}

} // namespace gr::otfs::bindings
