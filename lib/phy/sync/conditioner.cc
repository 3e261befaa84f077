// SPDX-License-Identifier: GPL-3.0-or-later
#include "conditioner.h"

#include "../math/vectors.h"

#include <gnuradio/otfs/phy/preamble.h>

#include <utility>

namespace gr::otfs::phy::sync {
namespace {

constexpr int bursts_an_alignment = 16; // on average
constexpr int saved_alignments = 8;
constexpr int bursts_a_retry = 64; // in case an alignment has failed

//! The search then finds a preamble before its burst has ended, so no packet waits for it.
int segment_samples(const Frame& frame, int piece)
{
    const int spare = burst_samples(frame) - 9 * frame.symbol_samples() - piece / 2;
    return piece * std::clamp(spare / piece, 1, SpectrumMonitor::pieces_a_look);
}

bool all_zero(const std::vector<int>& lags)
{
    return std::all_of(lags.begin(), lags.end(), [](int lag) { return lag == 0; });
}

double in_decibels(double power) { return 10 * std::log10(std::max(power, 1e-30)); }

} // namespace

Conditioner::Conditioner(const Frame& frame, int antennas, double max_offset, int margin)
    : d_frame(frame),
      d_antennas(antennas),
      d_margin(margin),
      d_span(burst_samples(frame) - frame.symbol_samples() / 2),
      d_lag_reach(antennas > 1 ? Aligner::reach : 0),
      d_monitor(frame, antennas),
      d_filter(d_monitor.length()),
      d_segment(segment_samples(frame, d_monitor.length())),
      d_fitter(frame, antennas, d_span),
      d_aligner(frame, max_offset),
      d_raw(antennas,
            2 * burst_samples(frame) + 8 * margin + d_segment + 4 * d_monitor.length() +
                3 * d_lag_reach,
            margin),
      d_stream(antennas, burst_samples(frame) + 6 * margin + 2 * d_segment, margin),
      d_burst(antennas, burst_samples(frame) + 2 * margin, 0),
      d_reader(d_raw, antennas),
      d_lags(antennas),
      d_deaf(antennas),
      d_levels(antennas),
      d_paid_until(std::numeric_limits<Index>::min())
{
}

std::size_t Conditioner::push(const Inputs& samples, Index needed)
{
    if (d_raw.room() <= d_margin) {
        d_raw.forget_before(needed - d_margin - d_lag_reach - d_monitor.length());
    }
    // A segment at a time is still in the cache when it is treated.
    const auto count =
        std::min<std::size_t>(samples[0].size(), std::min(d_segment, d_raw.room() - d_margin));
    d_raw.append(samples, static_cast<int>(count));
    return count;
}

void Conditioner::finish()
{
    if (!d_last) {
        d_last = d_raw.end();
        clear(d_raw.extend(d_margin));
    }
}

//! Whether every antenna has come up to `end`, or never will.
bool Conditioner::holds(Index end) const
{
    return d_last || end + *std::max_element(d_lags.begin(), d_lags.end()) <= d_raw.end();
}

bool Conditioner::can_read(Index end) const
{
    // A channel's delay may push the end of the last symbol out of a finite stream.
    const int earliest = *std::min_element(d_lags.begin(), d_lags.end());
    return d_last ? end + earliest <= *d_last + d_frame.symbol_samples() / 4 : holds(end);
}

//! The raw samples, each antenna's from its own lag on, with zeros beyond the streams' ends.
ConstView Conditioner::gather(Index first, int count, const std::vector<int>& lags)
{
    if (all_zero(lags) && first >= d_raw.begin() && first + count <= d_raw.end()) {
        return d_raw.view(first, count);
    }
    clear(d_gathered.reshape(d_antennas, count));
    for (int antenna = 0; antenna < d_antennas; ++antenna) {
        const Index own = first + lags[antenna];
        const Index from = std::max(own, d_raw.begin());
        if (const auto held = static_cast<int>(std::min(own + count, d_raw.end()) - from);
            held > 0) {
            std::copy_n(d_raw.view(from, held)[antenna], held, d_gathered[antenna] + (from - own));
        }
    }
    return d_gathered;
}

//! Writes the samples from `first` on as a search needs them.
void Conditioner::clean(Index first, const std::vector<int>& lags, bool level, View out)
{
    const int reach = d_filter.reach();
    const ConstView wide = gather(first - reach, out.cols + 2 * reach, lags);
    const ConstView samples = wide.columns(reach, out.cols);
    const Spectrum& spectrum = d_monitor.survey(out.cols < 2 * reach ? wide : samples, 0);
    const std::vector<float> weights =
        level ? levelling_weights(spectrum.powers, d_deaf) : std::vector<float>(d_antennas, 1);
    const bool filtered = spectrum.lines.any() || spectrum.beyond.any();
    if (filtered) {
        d_filter.design(spectrum.lines || spectrum.beyond);
        d_filter.apply(wide, out);
    }
    for (int antenna = 0; antenna < d_antennas; ++antenna) {
        const View row = out.row(antenna);
        remove_dc(row, filtered ? row : samples.row(antenna),
                  filtered ? mean_of(row) : spectrum.dc[antenna], weights[antenna]);
    }
}

bool Conditioner::extend_stream(Index needed)
{
    const Index first = d_stream.end();
    if (d_last ? first > *d_last + d_margin : !holds(first + d_segment + d_filter.reach())) {
        return false;
    }
    if (d_stream.room() < d_segment) {
        d_stream.forget_before(needed - d_margin);
    }
    clean(first, d_lags, true, d_stream.extend(d_segment));
    return true;
}

void Conditioner::copy_burst(Index origin, const Bins& stopped)
{
    const int count = burst_samples(d_frame) + 2 * d_margin;
    const int reach = stopped.any() ? d_filter.reach() : 0;
    const ConstView samples = gather(origin - d_margin - reach, count + 2 * reach, d_lags);
    d_burst.restart(0, origin - d_margin);
    if (reach > 0) {
        d_filter.design(stopped);
        d_filter.apply(samples, d_burst.extend(count));
    } else {
        copy(samples, d_burst.extend(count));
    }
    d_reader.source = &d_burst;
}

bool Conditioner::open_burst(Index origin, double offset)
{
    if (!can_read(origin + d_span)) {
        return false;
    }
    const int surveyed = std::max(d_span, d_monitor.length());
    const Spectrum& spectrum =
        d_monitor.survey(gather(origin + d_span - surveyed, surveyed, d_lags), offset);
    const bool lines = spectrum.lines.any();
    const bool copied = spectrum.beyond.any() || !all_zero(d_lags);
    if ((copied || lines) &&
        !holds(origin + burst_samples(d_frame) + d_margin + d_filter.reach())) {
        return false;
    }
    d_origin = origin;
    d_glances_left = 0;
    d_neighbours = spectrum.neighbours;
    d_reader.weights = levelling_weights(spectrum.powers, d_deaf);
    d_reader.carriers.middle = static_cast<double>(origin) + (d_span - 1) / 2.0;
    d_reader.source = &d_raw;
    if (copied) {
        copy_burst(origin, spectrum.beyond);
    }
    const auto fit = [&] {
        const ConstView samples = d_reader.source->view(origin, d_span);
        std::vector<Complex> dc = spectrum.dc;
        for (int antenna = 0; antenna < d_antennas; ++antenna) {
            if (d_reader.source != &d_raw || surveyed > d_span) {
                dc[antenna] = mean_of(samples.row(antenna));
            }
        }
        return d_fitter.fit(samples, dc, lines, d_reader.carriers);
    };
    // A notch costs some subcarriers, so it is kept for the carriers that no sinusoid fits.
    if (!fit() && lines) {
        copy_burst(origin, spectrum.lines || spectrum.beyond);
        fit();
    }
    return true;
}

bool Conditioner::open_next_burst(Index origin, double offset)
{
    constexpr int glances = 7;   // in a row. A weak carrier may go unnoticed for so long
    constexpr double louder = 2; // then something else may have begun to send
    if (!can_read(origin + d_span)) {
        return false;
    }
    std::vector<Complex> dc;
    const double loudest = d_monitor.glance(gather(origin, d_span, d_lags), dc);
    if (d_glances_left > 0 && loudest <= louder * d_loudest) {
        --d_glances_left;
        d_origin = origin;
        d_reader.carriers.middle = static_cast<double>(origin) + (d_span - 1) / 2.0;
        copy(view_of(dc.data(), d_antennas, 1), d_reader.carriers.amplitudes);
        return true;
    }
    if (!open_burst(origin, offset)) {
        return false;
    }
    const bool clean = d_reader.source == &d_raw && d_reader.carriers.amplitudes.cols == 1;
    d_glances_left = clean ? glances : 0;
    d_loudest = loudest;
    return true;
}

bool Conditioner::weigh(ConstView preamble, bool hold)
{
    const double transform_gain =
        1.0 * d_frame.fft_length * d_frame.fft_length / d_frame.delay_bins;
    d_levels = measure_levels(preamble);
    for (int antenna = 0; antenna < d_antennas; ++antenna) {
        const double gain = transform_gain * std::pow(d_reader.weights[antenna], 2);
        d_levels[antenna] = { d_levels[antenna].signal / gain, d_levels[antenna].noise / gain };
    }
    d_left_out = deaf_chains(d_levels, d_frame.delay_bins);
    const std::vector<float> before = std::exchange(
        d_reader.weights, whitening_weights(d_levels, d_left_out, d_frame.delay_bins));
    const auto near = [](float now, float last) {
        constexpr float most_change = 1.25F; // of an amplitude: it costs under 0.1 dB
        return now <= most_change * last && last <= most_change * now;
    };
    if (hold && std::equal(d_reader.weights.begin(), d_reader.weights.end(), d_last_weights.begin(),
                           d_last_weights.end(), near)) {
        d_reader.weights = d_last_weights;
    }
    return d_reader.weights != before;
}

double Conditioner::power_ratio() const
{
    double plain = 0;
    double weighted = 0;
    for (int antenna = 0; antenna < d_antennas; ++antenna) {
        if (const double weight = d_reader.weights[antenna]; !d_left_out[antenna]) {
            // Under interference the signal is not measurable, and goes by the chain's gain.
            const double power = d_levels[antenna].signal + 1e-2 * d_levels[antenna].noise;
            plain += power;
            weighted += power * weight * weight;
        }
    }
    return weighted > 0 ? plain / weighted : 1;
}

FrontEnd Conditioner::accept()
{
    constexpr double notable = 0.01; // of the band's power. Less may be a peak of the data
    FrontEnd found;
    const int earliest = *std::min_element(d_lags.begin(), d_lags.end());
    double least_power = HUGE_VAL;
    d_usual_snrs.resize(d_antennas);
    d_last_weights = d_reader.weights;
    for (int antenna = 0; antenna < d_antennas; ++antenna) {
        const ChainLevel& level = d_levels[antenna];
        const float weight = d_left_out[antenna] ? 0 : d_reader.weights[antenna];
        found.antennas.push_back({ weight, weight > 0 ? d_lags[antenna] - earliest : 0,
                                   in_decibels(level.signal), in_decibels(level.noise) });
        d_deaf[antenna] = weight == 0;
        double& usual = d_usual_snrs[antenna];
        const double snr = std::min(level.snr(), 1e3);
        usual = usual == 0 ? snr : (3 * usual + snr) / 4;
        least_power = weight > 0 ? std::min(least_power, level.signal + level.noise) : least_power;
    }
    const double rate = d_frame.sample_rate();
    const Carriers& carriers = d_reader.carriers;
    for (int i = 1; i < carriers.amplitudes.cols; ++i) {
        const double power = energy(carriers.amplitudes.columns(i, 1)) / d_antennas;
        if (power > notable * least_power &&
            2 * std::abs(carriers.frequencies[i]) * d_frame.fft_length <= d_frame.delay_bins) {
            found.carriers.push_back({ carriers.frequencies[i] * rate, in_decibels(power) });
        }
    }
    for (const auto [power, frequency] : d_neighbours) {
        if (power > 0) {
            found.neighbours.push_back({ frequency * rate, in_decibels(power) });
        }
    }
    return found;
}

bool Conditioner::chains_changed() const
{
    constexpr double sound = 30; // a chain that has slipped out of the prefix has a lower SNR
    if (!d_verified_at ||
        d_origin - *d_verified_at > Index{ bursts_a_retry } * burst_samples(d_frame)) {
        return true;
    }
    for (std::size_t antenna = 0; antenna < d_usual_snrs.size(); ++antenna) {
        const double snr = d_levels[antenna].snr();
        if (d_left_out[antenna] ? !d_deaf[antenna]
                                : snr < std::min(sound, d_usual_snrs[antenna] / 2)) {
            return true;
        }
    }
    return false;
}

bool Conditioner::may_align(Index start) const
{
    const Index price = Index{ bursts_an_alignment } * burst_samples(d_frame);
    return d_antennas > 1 && d_paid_until < start + (saved_alignments - 1) * price &&
           (!d_aligned_at || start > *d_aligned_at + d_frame.symbol_samples());
}

Conditioner::Alignment Conditioner::align(Index start)
{
    const int lead = d_aligner.lead();
    const int tail = d_aligner.tail();
    if (!d_disagree) {
        if (!holds(start + tail + d_filter.reach())) {
            return { false, {} };
        }
        clean(start - lead, d_lags, false, d_cleaned.reshape(d_antennas, lead + tail));
        d_disagree = !d_aligner.agree(d_cleaned);
    }
    std::optional<Aligner::Result> found;
    if (d_disagree) {
        const Index first = start - d_lag_reach - lead;
        const int count = 2 * d_lag_reach + lead + tail + d_aligner.data();
        if (!d_last && first + count + d_filter.reach() > d_raw.end()) {
            return { false, {} };
        }
        clean(first, std::vector<int>(d_antennas), false, d_cleaned.reshape(d_antennas, count));
        found = d_aligner.measure(d_cleaned, first, start, d_lags);
    }
    if (!std::exchange(d_disagree, false) || found) {
        d_verified_at = start;
    }
    d_aligned_at = start;
    d_paid_until =
        std::max(d_paid_until, start) + Index{ bursts_an_alignment } * burst_samples(d_frame);
    if (!found || (found->lags == d_lags && found->deaf == d_deaf)) {
        return { true, {} };
    }
    d_usual_snrs.clear();
    d_lags = std::move(found->lags);
    d_deaf = std::move(found->deaf);
    d_aligned_at = std::max(start, found->start);
    return { true, found->start - d_frame.symbol_samples() };
}

} // namespace gr::otfs::phy::sync
