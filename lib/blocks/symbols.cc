// SPDX-License-Identifier: GPL-3.0-or-later
// The blocks between one user's bits, symbols and grid.
#include <gnuradio/otfs/demapper.h>
#include <gnuradio/otfs/mapper.h>
#include <gnuradio/otfs/phy/constellation.h>
#include <gnuradio/otfs/phy/pilot.h>
#include <gnuradio/otfs/pilot_inserter.h>
#include <gnuradio/otfs/tags.h>

#include "variances.h"

#include <cmath>

namespace gr::otfs {
namespace {

using phy::Complex;

class mapper_impl final : public mapper
{
public:
    explicit mapper_impl(const phy::Frame& frame)
        : mapper("otfs_mapper",
                 ports<std::uint8_t>(frame.bits_per_user()),
                 ports<Complex>(frame.data_cells())),
          d_constellation(frame.modulation)
    {
    }

private:
    void process(FrameJob& job) override
    {
        d_constellation.map(job.input<std::uint8_t>(0), job.output<Complex>(0));
    }

    phy::Constellation d_constellation;
};

class demapper_impl final : public demapper
{
public:
    demapper_impl(const phy::Frame& frame, bool soft)
        : demapper("otfs_demapper",
                   ports<Complex>(frame.data_cells()),
                   soft ? ports<float>(frame.bits_per_user())
                        : ports<std::uint8_t>(frame.bits_per_user())),
          d_constellation(frame.modulation),
          d_soft(soft)
    {
    }

private:
    void process(FrameJob& job) override
    {
        const auto symbols = job.input<Complex>(0);
        if (d_soft) {
            const auto each = variances_in(job.tag(tags::variances()), symbols.size());
            d_constellation.soft_bits(symbols, { noise_variance(job), each }, job.output<float>(0));
        } else {
            d_constellation.hard_bits(symbols, job.output<std::uint8_t>(0));
        }
    }

    double noise_variance(const FrameJob& job) const
    {
        const auto tagged = job.tag(tags::noise_variance());
        const double variance = pmt::is_null(tagged)
                                    ? d_constellation.decision_error(job.input<Complex>(0))
                                    : pmt::to_double(tagged);
        if (std::isnan(variance)) {
            throw std::invalid_argument("the symbols or their noise variance hold NaN");
        }
        return variance;
    }

    phy::Constellation d_constellation;
    bool d_soft;
};

class pilot_inserter_impl final : public pilot_inserter
{
public:
    pilot_inserter_impl(const phy::Frame& frame, int user)
        : pilot_inserter("otfs_pilot_inserter",
                         ports<Complex>(frame.data_cells()),
                         ports<Complex>(frame.cells())),
          d_inserter(frame, user)
    {
    }

private:
    void process(FrameJob& job) override
    {
        d_inserter.insert(job.input<Complex>(0), job.output<Complex>(0));
    }

    phy::PilotInserter d_inserter;
};

} // namespace

mapper::sptr mapper::make(const phy::Frame& frame)
{
    return gnuradio::make_block_sptr<mapper_impl>(frame.validated());
}

demapper::sptr demapper::make(const phy::Frame& frame, bool soft)
{
    return gnuradio::make_block_sptr<demapper_impl>(frame.validated(), soft);
}

pilot_inserter::sptr pilot_inserter::make(const phy::Frame& frame, int user)
{
    return gnuradio::make_block_sptr<pilot_inserter_impl>(frame.validated(), user);
}

} // namespace gr::otfs
