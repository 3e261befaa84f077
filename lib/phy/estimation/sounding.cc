// SPDX-License-Identifier: GPL-3.0-or-later
#include "sounding.h"

#include "../math/vectors.h"

#include <gnuradio/otfs/phy/pilot.h>

namespace gr::otfs::phy::estimation {

Sounding Sounding::of_pilots(const Frame& frame)
{
    const int symbols = frame.doppler_bins;
    const auto along_doppler = pilot_along_doppler(frame);
    Matrix in_time(1, symbols);
    simd().product(
        in_time, view_of(along_doppler.data(), 1, frame.pilot_rows()),
        dft_rows(symbols, frame.first_pilot_row(), frame.pilot_rows(), Direction::inverse),
        Store::set);
    Matrix sequences(frame.users, frame.pilot_columns());
    for (int user = 0; user < frame.users; ++user) {
        std::copy_n(pilot_along_delay(frame, user).data(), sequences.cols, sequences[user]);
    }

    // The last columns hold little pilot and the most data; dropping some fills whole vectors.
    int columns = frame.pilot_columns() - frame.guard_delay;
    if (columns % 8 <= frame.guard_delay / 3) {
        columns -= columns % 8;
    }
    Sounding sounding(frame, frame.first_pilot_row(), frame.pilot_rows(), in_time,
                      std::move(sequences), frame.guard_delay, columns);
    sounding.d_turns_along_delay = true;
    for (int user = 0; user < frame.users; ++user) {
        sounding.d_centres.push_back(frame.core_start(user) + frame.core_length() / 2.0);
    }
    return sounding;
}

Sounding Sounding::of_impulse(const Frame& frame)
{
    constexpr int skirt = 4; // bins kept beyond the guards, for the echoes' side lobes
    const int rows = std::min(frame.doppler_bins, 2 * (frame.guard_doppler / 2 + skirt) + 1);
    // Real channels have weak clusters far beyond the guard, which no other user's pilot hides
    // here.
    const int columns = std::min(frame.delay_bins, (2 * frame.guard_delay + 3 * skirt + 7) / 8 * 8);
    const int early = std::clamp((columns - frame.guard_delay) / 2, 0, 2 * skirt);
    Matrix in_time(1, frame.doppler_bins);
    std::fill_n(in_time[0], in_time.cols, Complex(1));
    Matrix impulse(1, 1);
    impulse[0][0] = static_cast<float>(std::sqrt(frame.delay_bins));
    Sounding sounding(frame, -(rows / 2), rows, in_time, std::move(impulse), -early, columns);
    sounding.d_centres = { frame.delay_bins * (1 - 1.0 / frame.fft_length) / 2 };
    return sounding;
}

Sounding::Sounding(const Frame& frame,
                   int first_row,
                   int row_count,
                   const Matrix& in_time,
                   Matrix sequences,
                   int first_column,
                   int columns)
    : d_frame(frame),
      d_basis(dft_rows(frame.doppler_bins, first_row, row_count)),
      d_to_rows(frame.doppler_bins,
                first_row,
                row_count,
                Direction::forward,
                1 / std::sqrt(frame.delay_bins)),
      d_sequences(std::move(sequences)),
      d_first_column(first_column),
      d_columns(columns),
      d_tone_to_atom(2 * frame.doppler_bins, rows()),
      d_spectra(2 * users(), frame.delay_bins),
      d_inverse(frame.delay_bins, Direction::inverse)
{
    const int symbols = frame.doppler_bins;
    for (int n = 0; n < symbols; ++n) {
        const Complex slope(0, static_cast<float>(2 * pi * (n - (symbols - 1) / 2.0) / symbols));
        for (int row = 0; row < rows(); ++row) {
            d_tone_to_atom[n][row] = d_basis[row][n] * in_time[0][n];
            d_tone_to_atom[symbols + n][row] = slope * d_tone_to_atom[n][row];
        }
    }

    const int width = frame.delay_bins;
    Fft forward(width, Direction::forward);
    Matrix padded(2, width);
    fill_delay_phases(padded[1], width, -first_column, 1.0 / width); // puts the window at column 0
    for (int user = 0; user < users(); ++user) {
        const View spectrum = d_spectra.slice(2 * user, 2);
        std::copy_n(d_sequences[user], d_sequences.cols, padded[0]);
        forward(padded[0], spectrum[0]);
        simd().multiply(spectrum[0], padded.row(1), spectrum.row(0), Store::set);
        for (int m = 0; m < width; ++m) {
            const int signed_m = m < width - width / 2 ? m : m - width;
            spectrum[1][m] =
                spectrum[0][m] * Complex(0, static_cast<float>(-2 * pi * signed_m / width));
        }
    }
}

double Sounding::delay_margin() const
{
    // Further out, a path could as well be the next user's, or the same user's next cycle.
    return std::min(3.0, (d_frame.pilot_delay - d_frame.guard_delay - 1) / 2.0);
}

std::pair<double, double> Sounding::dense_delays() const
{
    if (d_turns_along_delay) {
        return { -delay_margin() - 0.5, d_frame.guard_delay + delay_margin() + 0.5 };
    }
    return { d_first_column + 1, d_first_column + d_columns - 2 };
}

void Sounding::observe(ConstView cells, View window)
{
    const int width = d_frame.delay_bins;
    d_scratch.reshape(rows() + 1, width);
    d_to_rows(cells, d_scratch.slice(0, rows()));
    const int first = wrap(d_first_column, width);
    const int before_wrap = std::min(d_columns, width - first);
    for (int row = 0; row < rows(); ++row) {
        Complex* const along_delay = d_scratch[rows()];
        d_inverse(d_scratch[row], along_delay);
        std::copy_n(along_delay + first, before_wrap, window[row]);
        std::copy_n(along_delay, d_columns - before_wrap, window[row] + before_wrap);
    }
}

void Sounding::doppler_atoms(const std::vector<Place>& places, View atoms)
{
    const int symbols = d_frame.doppler_bins;
    const auto count = static_cast<int>(places.size());
    d_scratch.reshape(count, symbols);
    for (int path = 0; path < count; ++path) {
        const double step = places[path].doppler / symbols;
        fill_tone(d_scratch[path], symbols, turn(-step * (symbols - 1) / 2), step);
    }
    for (const int order : { 0, 1 }) {
        simd().product(atoms.slice(order, count, 2), d_scratch,
                       d_tone_to_atom.slice(order * symbols, symbols), Store::set);
    }
}

void Sounding::delay_atoms(int user, const std::vector<Place>& places, View atoms)
{
    d_scratch.reshape(5, d_frame.delay_bins);
    const View phases = d_scratch.row(0);
    const View turning = d_scratch.row(1).columns(0, d_columns);
    const View delayed = d_scratch.slice(3, 2);
    const double frame_bins = d_frame.doppler_bins * (d_frame.delay_bins + d_frame.cp_length);
    for (int path = 0; path < static_cast<int>(places.size()); ++path) {
        const auto [delay, doppler] = places[path];
        if (path == 0 || delay != places[path - 1].delay) {
            fill_delay_phases(phases.data, phases.cols, delay);
            for (const int order : { 0, 1 }) {
                simd().multiply(d_scratch[2], phases, d_spectra.row(2 * user + order), Store::set);
                d_inverse(d_scratch[2], delayed[order]);
            }
        }
        const double step = d_turns_along_delay ? doppler / frame_bins : 0;
        fill_tone(turning.data, d_columns, turn(step * (d_first_column - d_centres[user])), step);
        for (const int order : { 0, 1 }) {
            simd().multiply(atoms[2 * path + order], turning, delayed.row(order), Store::set);
        }
    }
}

std::complex<double> Sounding::rotation(int user, Place place) const
{
    const double symbol_bins = d_frame.delay_bins + d_frame.cp_length;
    const double middle =
        (d_frame.doppler_bins - 1) / 2.0 * symbol_bins + d_frame.cp_length + d_centres[user];
    return turn(place.doppler * (middle - place.delay) / (d_frame.doppler_bins * symbol_bins));
}

Channel Sounding::to_channel(int user, const PathFit& echoes, double gain) const
{
    Channel channel(echoes.size());
    for (int p = 0; p < echoes.size(); ++p) {
        const Place place = echoes.places[p];
        auto& path = channel[p];
        path.delay_s = place.delay * d_frame.delay_bin_s();
        path.doppler_hz = place.doppler * d_frame.doppler_bin_hz();
        const auto factor = std::conj(rotation(user, place)) / gain;
        for (const auto fitted : echoes.gains.row(p)) {
            path.gains.emplace_back(fitted * factor);
        }
        if (!echoes.angles_deg.empty()) {
            path.angle_deg = echoes.angles_deg[p];
        }
    }
    std::stable_sort(channel.begin(), channel.end(),
                     [](const Path& a, const Path& b) { return power(a) > power(b); });
    return channel;
}

PathFit Sounding::to_echoes(int user, const Channel& channel, int antennas, double gain) const
{
    PathFit echoes;
    echoes.gains.resize(static_cast<int>(channel.size()), antennas);
    for (const auto& path : channel) {
        const Place place{ path.delay_s / d_frame.delay_bin_s(),
                           path.doppler_hz / d_frame.doppler_bin_hz() };
        const auto factor = rotation(user, place) * gain;
        for (int antenna = 0; antenna < antennas; ++antenna) {
            echoes.gains(echoes.size(), antenna) =
                factor * std::complex<double>(path.gains[antenna]);
        }
        echoes.places.push_back(place);
    }
    return echoes;
}

} // namespace gr::otfs::phy::estimation
