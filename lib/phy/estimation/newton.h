// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "../interfaces.h"
#include "fitter.h"
#include "frame_observer.h"

namespace gr::otfs::phy {

//! The built-in estimator of the channels and the noise. docs/algorithms.md has the method.
class Newton final : public EstimatorStage
{
public:
    Newton(const Frame& frame, int antennas, const NewtonSettings& settings);

    ChannelState estimate(const Inputs& cells) override;
    Recalled recall(const Inputs& cells, const std::shared_ptr<const ChannelState>& known) override;
    bool remembers() const override { return true; }
    void refine(const Inputs& cells, Csi& csi, const Beliefs& beliefs) override;
    bool refines() const override { return true; }
    void set_weights(Span<const float> weights) override
    {
        d_weights.assign(weights.begin(), weights.end());
    }
    std::function<Estimate()> lister(const Csi& csi) const override;

private:
    void observe_pilots(const Inputs& cells);
    double step(Inputs& cells, bool cleaned, Csi& csi, const Beliefs& beliefs);

    Frame d_frame;
    int d_antennas;
    NewtonSettings d_settings;
    std::vector<float> d_weights;
    std::optional<estimation::Fitter> d_pilot_fitter; // none for a frame without pilots
    std::shared_ptr<const ChannelState> d_assumed;    // what that is prepared for
    double d_assumed_gain = 1;
    std::optional<estimation::FrameObserver> d_observer; // these two are made when first needed
    std::optional<estimation::Fitter> d_response_fitter;
    Matrix d_clean; // (antennas, cells)
};

} // namespace gr::otfs::phy
