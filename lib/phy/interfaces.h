// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

// The two stages of the receiver that a user may replace, as the loop sees them.

#include "channel/csi.h"
#include "channel/match.h"
#include "math/vectors.h"
#include "waveform/beliefs.h"

namespace gr::otfs::phy {

class EstimatorStage
{
public:
    virtual ~EstimatorStage() = default;

    //! With only the pilots known. The cells are finite, and not silent.
    virtual ChannelState estimate(const Inputs& cells) = 0;

    struct Recalled {
        ChannelState state;
        Match match;
    };
    //! The same with the statistics of an earlier result, if it remembers().
    virtual Recalled recall(const Inputs& cells,
                            const std::shared_ptr<const ChannelState>& /*known*/)
    {
        return { estimate(cells), Match::none };
    }
    virtual bool remembers() const { return false; }

    //! Improves the estimate of the same cells, with beliefs about the data.
    virtual void refine(const Inputs& /*cells*/, Csi& /*csi*/, const Beliefs& /*beliefs*/) {}
    virtual bool refines() const { return false; }

    //! The factors that the antennas' cells hold from now on, or none. Results keep them.
    virtual void set_weights(Span<const float> /*weights*/) {}

    //! What makes the public form of one of its results, on any thread and at any later time.
    virtual std::function<Estimate()> lister(const Csi& csi) const
    {
        return [state = csi.state(), frame = csi.frame()] { return state.to_estimate(frame); };
    }
};

//! Each user's unbiased data symbols, and the variances of their errors.
struct Detection {
    explicit Detection(Outputs rows) : symbols(std::move(rows)), variances(symbols.size()) {}

    Outputs symbols;
    std::vector<Variances> variances;

    bool present(int user) const { return std::isfinite(variances[user][0]); }
    void set_absent(int user)
    {
        std::fill(symbols[user].begin(), symbols[user].end(), Complex());
        variances[user].assign(1, HUGE_VALF);
    }
};

class DetectorStage
{
public:
    virtual ~DetectorStage() = default;

    //! With informed beliefs each symbol is extrinsic: it uses the priors of all but itself.
    virtual void detect(const Inputs& cells, Csi& csi, const Beliefs& prior, Detection& out) = 0;
    virtual bool takes_prior() const = 0;
};

//! False for a frame that holds only zeros, or NaN or infinity.
inline bool usable(const Inputs& cells)
{
    double power = 0;
    for (const auto& antenna : cells) {
        const auto count = static_cast<int>(antenna.size());
        power += energy(view_of(antenna.data(), 1, count)) / count;
    }
    return usable_power(power / static_cast<double>(cells.size()));
}

} // namespace gr::otfs::phy
