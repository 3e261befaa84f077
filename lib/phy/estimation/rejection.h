// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "../channel/statistics.h"
#include "interferers.h"

namespace gr::otfs::phy {

//! Wraps any estimator, and shows it cells without interferers once some have been found.
class Rejection
{
public:
    Rejection(const Frame& frame, int antennas) : d_interferers(frame, antennas) {}

    //! Begins a frame, which is taken to be clean.
    void estimate(EstimatorStage& estimator, const Inputs& cells, Csi& csi);

    //! Begins a frame with the statistics of earlier ones. No other interferers are then sought.
    Match recall(EstimatorStage& estimator,
                 const Inputs& cells,
                 Csi& csi,
                 const Beliefs& beliefs,
                 const std::shared_ptr<const Statistics>& known);

    bool has_recalled_interferers() const { return d_known != nullptr; }

    //! Those of the frame in hand.
    Statistics statistics(EstimatorStage& estimator, const Inputs& cells, Csi& csi);

    //! Seeks interferers, once in a frame. If there are any, it estimates again and returns true.
    bool
    start_over(EstimatorStage& estimator, const Inputs& cells, Csi& csi, const Beliefs& pilots);

    void refine(EstimatorStage& estimator, const Inputs& cells, Csi& csi, const Beliefs& beliefs);

    Interference report(Csi& csi) const
    {
        return csi.weights().empty() ? Interference() : d_recalled.value_or(d_interferers.report());
    }

private:
    Interferers d_interferers;
    bool d_sought = false;
    std::shared_ptr<const Statistics> d_known; // if the interferers are theirs
    std::optional<Interference> d_recalled;    // until they are measured in this frame
};

} // namespace gr::otfs::phy
