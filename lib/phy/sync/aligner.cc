// SPDX-License-Identifier: GPL-3.0-or-later
#include "aligner.h"

#include "../math/vectors.h"
#include "placement.h"

#include <gnuradio/otfs/phy/preamble.h>

#include <functional>
#include <map>

namespace gr::otfs::phy::sync {
namespace {

constexpr int fading_shift = 3; // samples by which fading moves an echo's peak

//! For each lag, the product of the shares of power that two antennas' echoes have in common.
using Matches = std::map<int, double>;

void add_matches(const std::vector<Measurement>& early,
                 const std::vector<Measurement>& late,
                 Matches& matches)
{
    const auto total = [](const std::vector<Measurement>& users) {
        double sum = 0;
        for (const Measurement& user : users) {
            sum += power_of(user.echoes);
        }
        return sum;
    };
    const double both = total(early) * total(late);
    for (std::size_t user = 0; user < early.size(); ++user) {
        for (const Echo& one : early[user].echoes) {
            for (const Echo& other : late[user].echoes) {
                const double apart = other.delay - one.delay;
                for (int near = -fading_shift; near <= fading_shift; ++near) {
                    const int lag = static_cast<int>(std::lround(apart)) + near;
                    matches[lag] += one.power * other.power / both *
                                    std::max(0.0, 1 - std::abs(lag - apart) / fading_shift);
                }
            }
        }
    }
}

//! The lag that matches best within `reach` of `middle`, and how well.
std::pair<int, double> best_match(const Matches& matches, int middle, int reach)
{
    std::pair<int, double> best{ middle, 0 };
    for (const auto [lag, score] : matches) {
        if (std::abs(lag - middle) <= reach && score > best.second) {
            best = { lag, score };
        }
    }
    return best;
}

//! The item of a container that lies nearest a value.
template <typename Items, typename Place>
const auto& nearest(const Items& items, int value, const Place& place_of)
{
    return *std::min_element(items.begin(), items.end(), [&](const auto& a, const auto& b) {
        return std::abs(place_of(a) - value) < std::abs(place_of(b) - value);
    });
}

} // namespace

Aligner::Aligner(const Frame& frame, double max_offset)
    : d_frame(frame),
      d_max_offset(max_offset),
      d_least(std::clamp(2 * half_guard(frame), 2 * fading_shift, 32)),
      d_samples(1, 2 * (reach + lead()) + tail() + data(), lead()),
      d_reader(d_samples, 1),
      d_correlator(frame, 1)
{
}

std::vector<Aligner::Sighting> Aligner::sight(ConstView row)
{
    d_samples.restart(lead());
    copy(row, d_samples.extend(row.cols));
    std::deque<Candidate> candidates;
    Trigger(d_frame).scan(d_samples, candidates);
    std::vector<Sighting> sightings;
    for (const Candidate& candidate : candidates) {
        const auto offset = d_correlator.resolve_offset(d_samples, candidate, d_max_offset);
        if (!offset) {
            continue;
        }
        Index origin = candidate.start;
        Sighting sighting{ static_cast<int>(origin), 0,
                           measure_users(d_frame, d_correlator, d_reader, origin, *offset) };
        for (Measurement& user : sighting.users) {
            sighting.snr += user.snr;
            for (Echo& echo : user.echoes) {
                echo.delay += static_cast<double>(origin);
            }
        }
        if (any_detected(sighting.users)) {
            sightings.push_back(std::move(sighting));
        }
    }
    return sightings;
}

int Aligner::lag_between(const Sighting& early, const Sighting& late, int expected) const
{
    // Fading can leave two antennas with different echoes, so the lag so far is favoured.
    constexpr double enough = 0.2;
    Matches matches;
    add_matches(early.users, late.users, matches);
    const auto [lag, score] = best_match(matches, late.place - early.place, 2 * reach);
    if (score == 0) { // they hear different users, who may well differ in time
        return expected;
    }
    return best_match(matches, expected, 0).second > enough * score ? expected : lag;
}

bool Aligner::agree(ConstView samples)
{
    std::optional<Sighting> first;
    for (int antenna = 0; antenna < samples.rows; ++antenna) {
        const std::vector<Sighting> sightings = sight(samples.row(antenna));
        if (sightings.empty()) {
            return false;
        }
        const Sighting& own = nearest(sightings, lead(), std::mem_fn(&Sighting::place));
        if (!first) {
            first = own;
        } else if (std::abs(lag_between(*first, own, 0)) >= d_least) {
            return false;
        }
    }
    return true;
}

//! How much of an antenna's data after a preamble at `time` the placed antennas share. Chance
//! gives about 1.
double
Aligner::coherence(ConstView samples, int antenna, int time, const std::vector<Placed>& placed)
{
    constexpr std::size_t most_partners = 4;
    const int lags = d_least + 1;
    const int skip = preamble_samples(d_frame);
    const auto fits = [&](int start) {
        return start + skip >= lags && start + skip + lags + data() <= samples.cols;
    };
    double sum = 0;
    for (const Placed& other :
         Span<const Placed>(placed.data(), std::min(placed.size(), most_partners))) {
        if (fits(time) && fits(other.time)) {
            const ConstView own{ samples[antenna] + time + skip - lags / 2, lags, data(), 1 };
            const ConstView theirs = samples.row(other.antenna).columns(other.time + skip, data());
            simd().correlate(d_sums.reshape(lags, 1), own, theirs);
            const double both = energy(own.row(0)) * energy(theirs);
            for (int lag = 0; lag < lags && both > 0; ++lag) {
                sum += std::norm(std::complex<double>(d_sums[lag][0])) / both;
            }
        }
    }
    const auto terms = static_cast<double>(lags * std::min(placed.size(), most_partners));
    return sum / terms * data() * d_frame.delay_bins / d_frame.fft_length;
}

//! Whether bursts lie so far apart: back to back, in slots, or as a probe does between two slots.
bool Aligner::is_next_burst(int samples) const
{
    const int burst = burst_samples(d_frame);
    return std::abs(std::remainder(samples, burst)) < d_least ||
           std::abs(std::remainder(samples, (burst + slot_gap_samples) / 2.0)) < d_least;
}

// All preambles are alike, and a user's comb repeats within one. Only the data tells such times
// apart, and where it does not, the time nearest the `expected` one is taken.
Aligner::Placed Aligner::place(ConstView samples,
                               int antenna,
                               const std::vector<Sighting>& sightings,
                               const std::vector<Sighting>& of_first,
                               const std::vector<Placed>& placed,
                               int expected)
{
    constexpr double clearly = 3;
    const Placed& first = placed[0];
    const int lag = expected - first.time;
    const Placed unmoved{ antenna, nullptr, expected };
    std::vector<Placed> options;
    options.reserve(sightings.size() + 1);
    for (const Sighting& each : sightings) {
        options.push_back({ antenna, &each, first.time + lag_between(*first.sighting, each, lag) });
    }
    Placed best = nearest(options, expected, std::mem_fn(&Placed::time));
    const int away = std::abs(best.time - expected);
    if (away >= d_least && away < lead()) {
        options.push_back(unmoved);
    }
    // An antenna that has missed this preamble must not be moved to the next one.
    const Sighting& twin = nearest(of_first, best.time - lag, std::mem_fn(&Sighting::place));
    if ((&twin != first.sighting && std::abs(twin.place + lag - best.time) < d_least) ||
        (away > lead() && is_next_burst(away))) {
        best = options.emplace_back(unmoved);
    }
    if (options.size() > 1) {
        // Nearly empty packets are nearly alike, so another burst may share as much as the right
        // one.
        const bool fits_as_it_is = coherence(samples, antenna, expected, placed) > clearly;
        double most = clearly * std::max(1.0, coherence(samples, antenna, best.time, placed));
        for (const Placed& option : options) {
            const int moved = std::abs(option.time - expected);
            if (fits_as_it_is && moved > lead() && is_next_burst(moved)) {
                continue;
            }
            if (const double shared = coherence(samples, antenna, option.time, placed);
                shared > most) {
                most = shared;
                best = option;
            }
        }
    }
    return best;
}

int Aligner::lag_of_unit(Span<const Placed> anchor, Span<const Placed> unit) const
{
    Matches matches;
    for (const Placed& early : anchor) {
        for (const Placed& late : unit) {
            if (early.sighting && late.sighting) {
                add_matches(early.sighting->users, late.sighting->users, matches);
            }
        }
    }
    const int coarse = unit[unit.size() / 2].time - anchor[anchor.size() / 2].time;
    return best_match(matches, coarse, d_least / 2).first;
}

std::optional<Aligner::Result>
Aligner::measure(ConstView samples, Index first, Index start, const std::vector<int>& lags)
{
    const auto expected = [&](int antenna) {
        return static_cast<int>(start - first) + lags[antenna];
    };
    // The others are timed against the clearest antenna that has the preamble where it was seen.
    std::vector<std::vector<Sighting>> sightings(samples.rows);
    std::vector<Placed> placed;
    for (int antenna = 0; antenna < samples.rows; ++antenna) {
        sightings[antenna] = sight(samples.row(antenna));
        for (const Sighting& each : sightings[antenna]) {
            if (std::abs(each.place - expected(antenna)) < lead() &&
                (placed.empty() || each.snr > placed[0].sighting->snr)) {
                placed = { { antenna, &each, each.place } };
            }
        }
    }
    if (placed.empty()) {
        return {};
    }
    const Placed reference = placed[0];
    for (int antenna = 0; antenna < samples.rows; ++antenna) {
        if (antenna != reference.antenna && !sightings[antenna].empty()) {
            placed.push_back(place(samples, antenna, sightings[antenna],
                                   sightings[reference.antenna], placed,
                                   reference.time + lags[antenna] - lags[reference.antenna]));
        }
    }

    std::stable_sort(placed.begin(), placed.end(),
                     [](const Placed& a, const Placed& b) { return a.time < b.time; });
    std::vector<Span<const Placed>> units;
    for (std::size_t begin = 0, end = 1; begin < placed.size(); ++end) {
        if (end == placed.size() || placed[end].time - placed[end - 1].time >= d_least) {
            units.emplace_back(&placed[begin], end - begin);
            begin = end;
        }
    }
    const auto anchor = *std::max_element(units.begin(), units.end(),
                                          [](auto a, auto b) { return a.size() < b.size(); });
    Result result{ first + anchor[0].time, std::vector<int>(samples.rows),
                   std::vector<bool>(samples.rows, true) };
    for (const auto unit : units) {
        int lag = unit.data() == anchor.data() ? 0 : lag_of_unit(anchor, unit);
        // A lag that is merely measured again must not move the exported channels.
        if (const int old = lags[unit[0].antenna]; lag != 0 && std::abs(lag - old) < d_least / 4) {
            lag = old;
        }
        for (const Placed& each : unit) {
            if (std::abs(lag) <= reach) {
                result.lags[each.antenna] = lag;
                result.deaf[each.antenna] = false;
            }
        }
    }
    return result;
}

} // namespace gr::otfs::phy::sync
