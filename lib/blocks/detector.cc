// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/detector.h>
#include <gnuradio/otfs/tags.h>

#include "../phy/interfaces.h"
#include "../phy/math/checks.h"
#include "front_end.h"
#include "true_channel.h"
#include "variances.h"

#include <algorithm>
#include <cmath>

namespace gr::otfs {
namespace {

class detector_impl final : public detector
{
public:
    detector_impl(const phy::Frame& frame,
                  int antennas,
                  const std::function<Worker()>& make_worker,
                  Knowledge knowledge,
                  int threads)
        : detector("otfs_detector",
                   input_ports(frame, antennas, knowledge),
                   ports<phy::Complex>(frame.data_cells(), frame.users),
                   validated_threads(frame, antennas, threads)),
          d_frame(frame),
          d_antennas(antennas),
          d_knowledge(knowledge),
          d_workers(threads)
    {
        std::generate(d_workers.begin(), d_workers.end(), make_worker);
        queue_frames(4 * threads);
        if (knowledge == Knowledge::estimated) {
            take_tags_from(antennas, tags::channel());
        }
    }

private:
    static Ports input_ports(const phy::Frame& frame, int antennas, Knowledge knowledge)
    {
        auto inputs = ports<phy::Complex>(frame.cells(), antennas);
        if (knowledge == Knowledge::estimated) {
            inputs.push_back({ sizeof(float), 1 });
        }
        return inputs;
    }

    void process(FrameJob& job) override
    {
        const auto estimate = estimate_of(job);
        const phy::Inputs cells = job.complex_inputs(d_antennas);
        if (!phy::usable(cells)) {
            phy::refuse("it holds only zeros, or NaN or infinity");
        }
        auto variances =
            phy::unflattened(d_frame, d_workers[job.lane](cells, estimate, job.complex_outputs()));
        std::vector<double> means(d_frame.users);
        std::transform(variances.begin(), variances.end(), means.begin(), phy::mean);

        const bool expected = std::any_of(estimate.channels.begin(), estimate.channels.end(),
                                          [](const auto& paths) { return !paths.empty(); });
        if (expected && std::isinf(*std::min_element(means.begin(), means.end()))) {
            phy::refuse("no user can be detected: the gains are zeros, or not finite");
        }
        tag_variances(job, means, phy::where_they_differ(std::move(variances)));
    }

    void flag(FrameJob& job) override
    {
        job.add_tag(tags::noise_variance(),
                    pmt::from_double(std::numeric_limits<double>::infinity()));
    }

    phy::Estimate estimate_of(const FrameJob& job) const
    {
        const bool estimated = d_knowledge == Knowledge::estimated;
        const auto tagged = job.tag(tags::channel());
        if (estimated && pmt::is_null(tagged)) {
            phy::refuse("it has no otfs_channel tag: connect the estimator to the last input");
        }
        auto estimate = estimated ? estimate_from_pmt(tagged) : true_channel_of(job);
        if (!estimate.valid) {
            phy::refuse("the estimator flagged it");
        }
        phy::validate(estimate, d_frame, d_antennas);
        phy::apply_weights(estimate, weights_of(job, d_antennas));
        return estimate;
    }

    const phy::Frame d_frame;
    const int d_antennas;
    const Knowledge d_knowledge;
    std::vector<Worker> d_workers;
};

} // namespace

using phy::flattened;

detector::sptr detector::make(const phy::Frame& frame,
                              int antennas,
                              phy::Criterion criterion,
                              Knowledge knowledge,
                              int threads,
                              int max_iterations)
{
    const auto make_worker = [&]() -> Worker {
        const auto kernel =
            std::make_shared<phy::Detector>(frame, antennas, criterion, max_iterations);
        return [kernel, frame](const phy::Inputs& cells, const phy::Estimate& estimate,
                               const phy::Outputs& symbols) {
            return flattened(frame, kernel->detect(cells, estimate, symbols),
                             kernel->symbol_variances());
        };
    };
    return make(frame, antennas, make_worker, knowledge, threads);
}

detector::sptr detector::make(const phy::Frame& frame,
                              int antennas,
                              const std::function<Worker()>& make_worker,
                              Knowledge knowledge,
                              int threads)
{
    return gnuradio::make_block_sptr<detector_impl>(frame.validated_for_array(antennas), antennas,
                                                    make_worker, knowledge, threads);
}

} // namespace gr::otfs
