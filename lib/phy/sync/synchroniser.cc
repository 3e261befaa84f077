// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/phy/preamble.h>
#include <gnuradio/otfs/phy/synchroniser.h>

#include "../math/checks.h"
#include "../math/vectors.h"
#include "conditioner.h"
#include "locator.h"
#include "lock.h"
#include "whitened_search.h"

#include <algorithm>
#include <functional>
#include <utility>

namespace gr::otfs::phy {

using namespace sync;

namespace {

constexpr int margin_symbols = 4;     // kept before a candidate, and of silence after the end
constexpr double weakest_user = 3e-3; // of the strongest, which leaks nearly this into other combs

} // namespace

class Synchroniser::State
{
public:
    State(const Frame& frame, int antennas, const SyncSettings& settings)
        : d_frame(frame),
          d_antennas(antennas),
          d_correct_clock(settings.correct_clock),
          d_max_offset(std::min(0.25,
                                doppler_guard(frame) + 1e-6 * settings.max_offset_ppm *
                                                           frame.carrier_frequency /
                                                           frame.sample_rate())),
          d_conditioner(frame, antennas, d_max_offset, margin_symbols * frame.symbol_samples()),
          d_trigger(frame),
          d_correlator(frame, antennas),
          d_locator(frame,
                    antennas,
                    d_max_offset,
                    d_correlator,
                    d_conditioner.reader(),
                    d_conditioner.span()),
          d_whitened_search(frame, antennas, d_max_offset),
          d_ofdm(frame),
          d_symbol(antennas, frame.fft_length),
          d_phases(1, frame.delay_bins)
    {
        if (settings.track) {
            d_lock.emplace(frame, settings.correct_clock);
        }
    }

    std::size_t push(const Inputs& samples)
    {
        const std::size_t offered = samples.empty() ? 0 : samples[0].size();
        require_size("antennas", samples.size(), d_antennas);
        for (const auto& antenna : samples) {
            require_size("samples of each antenna", antenna.size(), offered);
        }
        if (d_finished) {
            refuse("the streams have been finished: use a new synchroniser for more samples");
        }
        if (ready()) {
            return 0;
        }
        return d_conditioner.push(samples,
                                  d_found ? std::min(needed(), d_found->origin.start) : needed());
    }

    void finish()
    {
        d_finished = true;
        d_conditioner.finish();
    }

    bool ready()
    {
        while (!d_found && advance()) {
        }
        return d_found && d_conditioner.can_read(window(*d_found, d_frame.doppler_bins - 1).first +
                                                 d_frame.fft_length);
    }

    Burst pop(const Outputs& cells)
    {
        require_shape("cells", cells, d_antennas, d_frame.cells());
        if (!ready()) {
            refuse("no burst is ready: push more samples first");
        }
        Found found = d_found.value();
        for (int symbol = 0; symbol < d_frame.doppler_bins; ++symbol) {
            demodulate(found, symbol, cells);
        }
        if (const auto previous = std::exchange(d_previous, found.burst)) {
            flag_late_burst(d_frame, *previous, found.burst);
        }
        d_found.reset();
        return found.burst;
    }

    std::uint64_t bad_samples() const { return d_conditioner.bad_samples(); }

private:
    struct Found {
        Lock::Origin origin;
        Burst burst;
    };

    //! Where a symbol's transform begins, and by how many samples the symbol lags that.
    struct Window {
        Index first;
        double lag;
    };

    //! The trigger offers no burst that starts before this.
    Index frontier() const
    {
        return d_candidates.empty() ? d_trigger.position() : d_candidates[0].start;
    }

    //! No burst that is still to be found starts before this.
    Index needed() const
    {
        if (d_resume) {
            return *d_resume;
        }
        const Index first = std::min(frontier(), d_searched);
        return d_hidden ? std::min(first, d_hidden->origin) : first;
    }

    //! Takes the next step of the search, in the stream's order. False if that needs more samples.
    bool advance()
    {
        if (const auto expected = d_lock ? d_lock->expected() : std::nullopt) {
            return examine_expected(*expected);
        }
        if (d_resume) {
            search_from(*std::exchange(d_resume, std::nullopt));
        }
        if (d_align_at) {
            return align(*d_align_at);
        }
        if (d_hidden) {
            return examine_hidden(*d_hidden);
        }
        const int stride = d_whitened_search.stride();
        if (d_searched + stride + d_frame.symbol_samples() <= frontier()) {
            if (d_searched + stride + d_whitened_search.reach() > d_conditioner.stream().end()) {
                return extend_stream();
            }
            d_hidden = d_whitened_search.search(d_conditioner.stream(), d_searched,
                                                std::exchange(d_after_burst, false));
            d_searched += stride;
            return true;
        }
        if (d_candidates.empty()) {
            return extend_stream();
        }
        const Index start = d_candidates[0].start;
        if (d_offset) {
            return examine(start, *d_offset);
        }
        d_offset = d_correlator.resolve_offset(d_conditioner.stream(), d_candidates[0],
                                               d_max_offset, may_be_another_user());
        if (!d_offset && !ask_to_align(start, !within_last_burst(start))) {
            d_candidates.pop_front();
        }
        return true;
    }

    bool extend_stream()
    {
        if (!d_conditioner.extend_stream(needed())) {
            return false;
        }
        d_trigger.scan(d_conditioner.stream(), d_candidates);
        return true;
    }

    bool within_last_burst(Index start) const { return d_after_burst && start < d_searched; }

    //! If this returns true, the same preamble is examined again after the alignment.
    bool ask_to_align(Index start, bool suspect)
    {
        if (suspect && d_conditioner.may_align(start)) {
            d_align_at = start;
        }
        return d_align_at.has_value();
    }

    void search_from(Index first)
    {
        d_conditioner.restart_stream(first);
        d_trigger = Trigger(d_frame, first);
        d_candidates.clear();
        d_offset.reset();
        d_hidden.reset();
    }

    bool align(Index start)
    {
        const auto [done, resume] = d_conditioner.align(start);
        if (resume) {
            search_from(*resume);
            d_searched = *resume;
            d_after_burst = false;
        }
        if (done) {
            d_align_at.reset();
        }
        return done;
    }

    //! False inside a burst of all users. A candidate there is their data, or their next preamble
    //! after lost samples, so no other carrier offset need be tried.
    bool may_be_another_user() const
    {
        return !d_previous || !within_last_burst(d_candidates[0].start) ||
               !std::all_of(d_previous->users.begin(), d_previous->users.end(),
                            std::mem_fn(&Arrival::heard));
    }

    bool examine(Index start, double offset)
    {
        if (!d_conditioner.open_burst(start, offset)) {
            return false;
        }
        Index origin = start;
        Reader& reader = d_conditioner.reader();
        auto users = measure_users(d_frame, d_correlator, reader, origin, offset);
        if (d_conditioner.weigh(d_correlator.cells(), d_lock.has_value())) {
            origin = start;
            users = measure_users(d_frame, d_correlator, reader, origin, offset);
        }
        if (!ask_to_align(start, any_detected(users) ? may_have_slipped(users)
                                                     : !within_last_burst(start))) {
            d_locator.improve(users, origin);
            if (complete(users, origin)) {
                d_interfered = false;
                accept(users, origin);
            }
            d_candidates.pop_front();
            d_offset.reset();
        }
        return true;
    }

    //! Looks only where the lock expects a burst. If none is there, the search makes up for it.
    bool examine_expected(const Lock::Origin& expected)
    {
        if (!d_conditioner.open_next_burst(expected.start, expected.offset)) {
            if (d_finished) {
                d_lock->release();
            }
            return d_finished;
        }
        load_weighed(expected.start, expected.offset);
        std::vector<Measurement> users(d_frame.users);
        if (d_interfered) {
            users = d_correlator.measure_whitened();
        }
        for (int user = 0; user < d_frame.users; ++user) {
            if (d_interfered) {
                d_correlator.measure_levels(user, users[user]);
            } else {
                users[user] = d_correlator.measure(user);
            }
        }
        if (!d_interfered) {
            d_locator.improve(users, expected.start);
        }
        complete(users, expected.start);
        if (d_lock->confirms(users) &&
            !(d_conditioner.may_align(expected.start) && may_have_slipped(users))) {
            accept(users, expected.start);
            d_resume = expected.start + 2 * Index{ d_frame.symbol_samples() };
        } else {
            d_lock->release();
        }
        return true;
    }

    void load_weighed(Index start, double offset)
    {
        d_correlator.load(d_conditioner.reader(), start, offset);
        if (d_conditioner.weigh(d_correlator.cells(), d_lock.has_value())) {
            d_correlator.load(d_conditioner.reader(), start, offset);
        }
    }

    bool examine_hidden(WhitenedSearch::Result& hidden)
    {
        if (!d_conditioner.open_burst(hidden.origin, hidden.offset)) {
            return false;
        }
        load_weighed(hidden.origin, hidden.offset);
        if (!ask_to_align(hidden.origin, may_have_slipped(hidden.users))) {
            for (int user = 0; user < d_frame.users; ++user) {
                d_correlator.measure_levels(user, hidden.users[user]);
            }
            if (complete(hidden.users, hidden.origin)) {
                d_interfered = true;
                accept(hidden.users, hidden.origin);
            }
            d_hidden.reset();
        }
        return true;
    }

    //! An antenna that is a little late has its echoes elsewhere. A later one loses its SNR.
    bool may_have_slipped(const std::vector<Measurement>& users) const
    {
        const Burst burst = describe(d_frame, users, place(d_frame, users), 0);
        constexpr double most_apart = 24; // samples: the rest of a lag of 40 is left for fading
        return d_conditioner.chains_changed() || d_correlator.antennas_apart() > most_apart ||
               std::any_of(burst.users.begin(), burst.users.end(),
                           [](const Arrival& user) { return user.heard && !user.within_guards; });
    }

    void accept(const std::vector<Measurement>& users, Index start)
    {
        const Placement own = place(d_frame, users);
        const Lock::Origin origin = d_lock ? d_lock->follow(users, start)
                                           : Lock::Origin{ start + own.delay, 0, own.offset };
        const Placement used{ static_cast<int>(origin.start - start), origin.offset };
        d_found = { origin, describe(d_frame, users, used, start) };
        d_found->burst.origin_s += origin.fraction / d_frame.sample_rate();
        d_found->burst.front_end = d_conditioner.accept();
        d_after_burst = true;
        d_searched =
            std::max(d_searched, start + burst_samples(d_frame) - d_frame.symbol_samples());
    }

    //! Drops false users, and gives the others their power at the antennas. False if none is left.
    bool complete(std::vector<Measurement>& users, Index origin) const
    {
        double strongest = 0;
        for (int user = 0; user < d_frame.users; ++user) {
            if (already_reported(user, origin, users[user].echoes)) {
                users[user] = {};
            }
            strongest = std::max(strongest, power_of(users[user].echoes));
        }
        for (Measurement& user : users) {
            if (power_of(user.echoes) < weakest_user * strongest) {
                user = {};
            }
            user.power *= d_conditioner.power_ratio();
        }
        return any_detected(users);
    }

    //! Users far apart in time each set off the trigger, and each time both may be detected.
    bool already_reported(int user, Index origin, const Echoes& echoes) const
    {
        if (echoes.empty() || !d_previous || !d_previous->users[user].heard) {
            return false;
        }
        const double apart = static_cast<double>(origin - d_previous->sample_index) +
                             echoes[0].delay -
                             d_previous->users[user].delay_s * d_frame.sample_rate();
        return apart < d_frame.symbol_samples();
    }

    Window window(const Found& found, int symbol) const
    {
        const Lock::Origin& origin = found.origin;
        const double error = d_correct_clock ? clock_error(d_frame, origin.offset) : 0;
        const int period = d_frame.symbol_samples();
        const Index nominal = Index{ preamble_symbols } * period + d_frame.symbol_start(symbol);
        // From the middle of the preamble's symbols to this one.
        const double elapsed = static_cast<double>(nominal - d_frame.prefix_samples()) -
                               (preamble_symbols - 1) / 2.0 * period;
        const double drift = origin.fraction - error * elapsed;
        return { origin.start + nominal + std::lround(drift), drift - std::round(drift) };
    }

    void demodulate(const Found& found, int symbol, const Outputs& cells)
    {
        const int width = d_frame.delay_bins;
        const auto [first, lag] = window(found, symbol);
        d_conditioner.reader().read(first, found.origin.offset, d_symbol);
        fill_delay_phases(d_phases[0], width, -lag * width / d_frame.fft_length,
                          std::sqrt(width) / d_frame.fft_length);
        for (int antenna = 0; antenna < d_antennas; ++antenna) {
            d_ofdm.to_cells(d_symbol[antenna], d_phases, &cells[antenna][symbol * width]);
        }
    }

    Frame d_frame;
    int d_antennas;
    bool d_correct_clock;
    double d_max_offset; // cycles a sample
    Conditioner d_conditioner;
    Trigger d_trigger;
    Correlator d_correlator;
    Locator d_locator;
    WhitenedSearch d_whitened_search;
    Ofdm d_ofdm;
    Matrix d_symbol;
    Matrix d_phases;
    std::deque<Candidate> d_candidates;
    std::optional<double> d_offset; // of the first candidate, once that is resolved
    Index d_searched = 0;           // no burst that the trigger has missed starts before this
    bool d_after_burst = false;     // whether that is the last symbol of a burst
    std::optional<WhitenedSearch::Result> d_hidden;
    std::optional<Found> d_found;
    std::optional<Burst> d_previous;
    std::optional<Index> d_align_at; // a preamble at which the antennas must first be aligned
    std::optional<Lock> d_lock;
    std::optional<Index> d_resume; // where the search must begin again, which the lock has spared
    bool d_interfered = false;     // whether the search had to whiten the last burst that it found
    bool d_finished = false;
};

Synchroniser::Synchroniser(const Frame& frame, int antennas, const SyncSettings& settings)
{
    frame.validated_for_array(antennas);
    require_range("max_offset_ppm", settings.max_offset_ppm, 0.0, 500.0);
    d_state = std::make_unique<State>(frame, antennas, settings);
}

Synchroniser::~Synchroniser() = default;

std::size_t Synchroniser::push(const Inputs& samples) { return d_state->push(samples); }

void Synchroniser::finish() { d_state->finish(); }

bool Synchroniser::ready() { return d_state->ready(); }

Burst Synchroniser::pop(const Outputs& cells) { return d_state->pop(cells); }

std::uint64_t Synchroniser::bad_samples() const { return d_state->bad_samples(); }

} // namespace gr::otfs::phy
