// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/phy/front_end.h>
#include <gnuradio/otfs/phy/receiver.h>

#include "../detection/equaliser.h"
#include "../estimation/newton.h"
#include "../estimation/rejection.h"
#include "../math/checks.h"
#include "own_stages.h"
#include "stopping.h"
#include "tracker.h"

#include <ctime>

namespace gr::otfs::phy {
namespace {

//! Perfect channel knowledge, as one more estimator.
class TrueChannel final : public EstimatorStage
{
public:
    explicit TrueChannel(const Estimate& truth) : d_truth(truth) {}
    ChannelState estimate(const Inputs& /*cells*/) override { return ChannelState::of(d_truth); }

private:
    const Estimate& d_truth;
};

//! Adds up the processor time that this thread spends while it lives.
class Stopwatch
{
public:
    explicit Stopwatch(double& seconds) : d_seconds(seconds) { d_seconds -= now(); }
    Stopwatch(const Stopwatch&) = delete;
    Stopwatch& operator=(const Stopwatch&) = delete;
    ~Stopwatch() { d_seconds += now(); }

private:
    static double now()
    {
        timespec time{};
        clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
        return static_cast<double>(time.tv_sec) + 1e-9 * static_cast<double>(time.tv_nsec);
    }

    double& d_seconds;
};

int passes_of(const ReceiverSettings& settings)
{
    const int passes = settings.passes.value_or(settings.estimator.passes);
    return passes == NewtonSettings::auto_passes
               ? passes
               : require_range("passes", passes, 1, NewtonSettings::most_passes);
}

//! Adds to a second try at a frame what the first has delivered, and what it took.
void add_first_try(Reception& second, Reception first)
{
    for (std::size_t user = 0; user < first.packets.size(); ++user) {
        if (first.packets[user].status != Packet::Status::damaged) {
            second.packets[user] = std::move(first.packets[user]);
            second.lost_blocks[user] = 0;
        }
    }
    second.estimator_s += first.estimator_s;
}

} // namespace

class Receiver::Loop
{
public:
    Loop(const Frame& frame, int antennas, const ReceiverSettings& settings, const OwnStages& own)
        : d_frame(frame),
          d_antennas(antennas),
          d_passes(passes_of(settings)),
          d_coded(settings.code.has_value()),
          d_rates(frame.users, { frame.modulation, settings.code }),
          d_estimator(own.estimate ? own_estimator(frame, antennas, own)
                                   : std::make_unique<Newton>(frame, antennas, settings.estimator)),
          d_detector(own.detect
                         ? own_detector(frame, own)
                         : std::make_unique<Equaliser>(
                               frame, antennas, settings.criterion, settings.max_iterations)),
          d_decoder(frame),
          d_rejection(frame, antennas),
          d_csi(frame, antennas)
    {
        d_decoder.start(d_rates); // refuses a code that the frame cannot hold
        if (settings.sounding) {
            d_sounder = d_estimator->refines()
                            ? d_estimator
                            : std::make_unique<Newton>(frame, antennas, settings.estimator);
        }
    }

    Reception receive(const Inputs& cells, const Outputs& symbols)
    {
        Detection detection = detection_in(symbols);
        Reception out = run(*d_estimator, d_passes, cells, detection);
        if (d_sounder && out.stop == Stop::delivered) {
            sound(*d_sounder, cells, detection, out);
        }
        return finish(*d_estimator, detection, std::move(out));
    }

    Reception receive(const Inputs& cells, const Outputs& symbols, Memory::Turn& turn)
    {
        if (!d_coded || !d_estimator->remembers()) {
            turn.end();
            return receive(cells, symbols);
        }
        require_shape("cells", cells, d_antennas, d_frame.cells());
        Detection detection = detection_in(symbols);
        Reception out;
        // The statistics seldom change, so the work on them need not wait for the turn.
        auto known = turn.peek();
        Match match = recall(known, cells, out);
        Tracker& tracker = turn.wait();
        if (known != tracker.statistics()) {
            known = tracker.statistics();
            match = recall(known, cells, out);
        }
        const bool lesson = tracker.advance(match);
        if (!lesson) {
            turn.end();
        }
        out = try_both(known, match, cells, detection, std::move(out));

        const bool delivered = out.stop == Stop::delivered;
        const bool difficult = !delivered || out.trace.size() > 1;
        // A frame that was received alone has statistics of its own, which the packets improve.
        const bool improved =
            d_csi.state().recalled || (delivered && (difficult || d_csi.weights().lasting()));
        if ((d_sounder && delivered) ||
            (lesson && improved && !d_rejection.has_recalled_interferers())) {
            sound(*d_estimator, cells, detection, out);
        }
        if (lesson && d_csi.state().valid) {
            // A sounding is to show the direction of a null too, so it seeks interferers afresh.
            tracker.learn(d_sounder ? Statistics{ d_csi.state() }
                                    : d_rejection.statistics(*d_estimator, cells, d_csi),
                          match, difficult);
        }
        turn.end();
        return finish(*d_estimator, detection, std::move(out));
    }

    Reception receive(const Inputs& cells, const Estimate& truth, const Outputs& symbols)
    {
        validate(truth, d_frame, d_antennas);
        Detection detection = detection_in(symbols);
        Estimate weighted = truth;
        apply_weights(weighted, d_weights);
        TrueChannel estimator(weighted);
        return finish(estimator, detection, run(estimator, d_passes, cells, detection));
    }

    // The last pass ends with its estimate, since nobody would read its symbols.
    Estimate estimate(const Inputs& cells)
    {
        if (d_passes == 1) {
            require_shape("cells", cells, d_antennas, d_frame.cells());
            d_rejection.estimate(*d_estimator, cells, d_csi);
            return lister(*d_estimator)();
        }
        Detection detection(outputs_of(d_spare.reshape(d_frame.users, d_frame.data_cells())));
        const bool fixed = d_passes != NewtonSettings::auto_passes;
        Reception out = run(*d_estimator, fixed ? d_passes - 1 : d_passes, cells, detection);
        if (fixed && out.stop == Stop::pass_limit) {
            d_decoder.believe(detection);
            refine(*d_estimator, cells, out);
        }
        return lister(*d_estimator)();
    }

    void set_weights(Span<const float> weights)
    {
        validate_weights(weights, d_antennas);
        d_weights.assign(weights.begin(), weights.end());
        d_estimator->set_weights(weights);
        if (d_sounder) {
            d_sounder->set_weights(weights);
        }
    }

    void list_channels(bool wanted) { d_listed = wanted; }

private:
    Match
    recall(const std::shared_ptr<const Statistics>& known, const Inputs& cells, Reception& out)
    {
        const Stopwatch watch(out.estimator_s);
        return known ? d_rejection.recall(*d_estimator, cells, d_csi, d_decoder.beliefs(), known)
                     : Match::none;
    }

    //! Receives a frame that has been recalled, in the likelier way and then, if need be, the
    //! other.
    Reception try_both(const std::shared_ptr<const Statistics>& known,
                       Match match,
                       const Inputs& cells,
                       Detection& detection,
                       Reception first)
    {
        const bool recalled = match == Match::full || match == Match::interferers;
        if (recalled) {
            first.memory = Recall::used;
        } else {
            estimate(*d_estimator, cells, first);
        }
        iterate(*d_estimator, d_passes, cells, detection, first);
        if (first.stop == Stop::delivered || match == Match::none) {
            return first;
        }
        Reception second;
        if (recalled) {
            second.memory = Recall::fell_back;
            estimate(*d_estimator, cells, second);
        } else {
            second.memory = Recall::used;
            recall(known, cells, second);
        }
        iterate(*d_estimator, d_passes, cells, detection, second);
        add_first_try(second, std::move(first));
        return second;
    }

    //! Estimates once more, from the latest beliefs and with the frame's own statistics.
    void sound(EstimatorStage& estimator, const Inputs& cells, Detection& detection, Reception& out)
    {
        if (d_csi.state().recalled) {
            d_csi.edit().recalled = false;
        }
        d_decoder.believe(detection);
        refine(estimator, cells, out);
    }

    std::function<Estimate()> lister(const EstimatorStage& estimator) const
    {
        return [list = estimator.lister(d_csi), weights = d_weights] {
            Estimate estimate = list();
            remove_weights(estimate, weights);
            return estimate;
        };
    }

    Reception run(EstimatorStage& estimator, int passes, const Inputs& cells, Detection& detection)
    {
        require_shape("cells", cells, d_antennas, d_frame.cells());
        Reception out;
        estimate(estimator, cells, out);
        iterate(estimator, passes, cells, detection, out);
        return out;
    }

    //! Goes on from a first estimate.
    void iterate(EstimatorStage& estimator,
                 int passes,
                 const Inputs& cells,
                 Detection& detection,
                 Reception& out)
    {
        Stopping stopping(passes, d_coded, estimator.refines() || d_detector->takes_prior());
        d_decoder.start(d_rates);
        while (true) {
            detect(cells, detection);
            d_decoder.decode(detection);
            if (d_coded && !all_delivered(detection, d_decoder) && reject(estimator, cells, out)) {
                continue;
            }
            out.trace.push_back(record(detection));
            if (const auto stop = stopping.after(detection, d_decoder, d_csi)) {
                out.stop = *stop;
                break;
            }
            d_decoder.believe(detection);
            if (!stopping.settled(d_csi)) {
                refine(estimator, cells, out);
            }
        }
        for (int user = 0; user < d_frame.users && d_coded; ++user) {
            out.packets.push_back(d_decoder.packets()[user]);
            out.lost_blocks.push_back(d_decoder.lost_blocks(user));
        }
    }

    void estimate(EstimatorStage& estimator, const Inputs& cells, Reception& out)
    {
        const Stopwatch watch(out.estimator_s);
        d_rejection.estimate(estimator, cells, d_csi);
    }

    bool reject(EstimatorStage& estimator, const Inputs& cells, Reception& out)
    {
        const Stopwatch watch(out.estimator_s);
        return d_rejection.start_over(estimator, cells, d_csi, d_decoder.beliefs());
    }

    void refine(EstimatorStage& estimator, const Inputs& cells, Reception& out)
    {
        const Stopwatch watch(out.estimator_s);
        d_rejection.refine(estimator, cells, d_csi, d_decoder.beliefs());
    }

    void detect(const Inputs& cells, Detection& detection)
    {
        if (d_csi.state().valid) {
            d_detector->detect(cells, d_csi, d_decoder.beliefs(), detection);
            return;
        }
        for (int user = 0; user < d_frame.users; ++user) {
            detection.set_absent(user);
        }
    }

    Detection detection_in(const Outputs& symbols) const
    {
        require_shape("symbols", symbols, d_frame.users, d_frame.data_cells());
        return Detection(symbols);
    }

    Pass record(const Detection& detection)
    {
        const ChannelState& state = d_csi.state();
        Pass pass{ {}, state.noise_variance, state.error(), d_rejection.report(d_csi).share };
        for (int user = 0; user < d_frame.users; ++user) {
            pass.users.push_back({ state.channels[user].form(), mean(detection.variances[user]),
                                   d_decoder.delivered(user) });
        }
        return pass;
    }

    Reception finish(const EstimatorStage& estimator, Detection& detection, Reception out)
    {
        out.whole_estimate = lister(estimator);
        out.estimate = d_listed ? out.whole_estimate()
                                : Estimate{ {}, d_csi.state().noise_variance, d_csi.state().valid };
        out.interference = d_rejection.report(d_csi);
        out.passes = static_cast<int>(out.trace.size());
        for (int user = 0; user < d_frame.users; ++user) {
            out.variances.push_back(out.trace.back().users[user].variance);
        }
        out.each = where_they_differ(std::move(detection.variances));
        return out;
    }

    Frame d_frame;
    int d_antennas;
    int d_passes;
    bool d_coded;
    bool d_listed = true;
    std::vector<Rate> d_rates;
    std::shared_ptr<EstimatorStage> d_estimator;
    std::shared_ptr<EstimatorStage> d_sounder; // null unless packets are to serve as pilots
    std::unique_ptr<DetectorStage> d_detector;
    Decoder d_decoder;
    Rejection d_rejection;
    Csi d_csi;
    Matrix d_spare;
    std::vector<float> d_weights;
};

Receiver::Receiver(const Frame& frame,
                   int antennas,
                   const ReceiverSettings& settings,
                   const OwnStages& own)
    : d_loop(std::make_unique<Loop>(frame.validated_for_array(antennas), antennas, settings, own))
{
}

Receiver::~Receiver() = default;

Reception Receiver::receive(const Inputs& cells, const Outputs& symbols)
{
    return d_loop->receive(cells, symbols);
}

Reception Receiver::receive(const Inputs& cells, const Outputs& symbols, Memory::Turn& turn)
{
    return d_loop->receive(cells, symbols, turn);
}

void Receiver::list_channels(bool wanted) { d_loop->list_channels(wanted); }

Reception Receiver::receive_with_true_channel(const Inputs& cells,
                                              const Estimate& truth,
                                              const Outputs& symbols)
{
    return d_loop->receive(cells, truth, symbols);
}

void Receiver::set_weights(Span<const float> weights) { d_loop->set_weights(weights); }

Estimate Receiver::estimate(const Inputs& cells) { return d_loop->estimate(cells); }

} // namespace gr::otfs::phy
