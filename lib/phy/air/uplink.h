// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "../math/fft.h"
#include "oscillator.h"

#include <deque>

namespace gr::otfs::phy {

//! Reads a user's samples on the array's clock: value m is s(m * (1 + clock_error)).
class Resampler
{
public:
    explicit Resampler(double clock_error);

    void append(Span<const Complex> samples);
    void append_zeros(std::int64_t count);
    std::int64_t appended() const { return d_first + static_cast<std::int64_t>(d_samples.size()); }

    //! How many samples must have been appended to read the values before `end`.
    std::int64_t needed(std::int64_t end) const;
    //! The first value that no sample appended so far reaches.
    std::int64_t reach() const;

    //! Values are read in order; the samples that no later value needs are dropped.
    void read(std::int64_t first, int count, Complex* out);

private:
    void take(std::int64_t first, int count, Complex* out);

    double d_ratio;
    std::deque<Complex> d_samples;
    std::int64_t d_first = 0;
    std::vector<Complex> d_span;
};

//! One user's radio and paths, by overlap-save: one inverse transform for each distinct delay.
class Uplink
{
public:
    //! The length of the filter that holds all delays of a channel.
    static int filter_length(const Channel& channel, double sample_rate);

    Uplink(const Frame& frame, const RadioSettings& settings, int user, int window, int hop);

    int send(Span<const Complex> samples);
    void send_silence(std::int64_t samples) { d_resampler.append_zeros(samples); }
    std::int64_t lacking() const;
    std::int64_t heard_until() const { return d_heard_until; }

    //! Adds the next `hop` samples to each antenna's row.
    void add_to(View antennas);

private:
    struct Ray {
        std::complex<double> first; // its phasor at sample 0
        double cycles_per_sample;
    };

    void advance_window();
    void swing(Span<Complex> samples) const;

    UserRadio d_radio;
    Resampler d_resampler;
    Oscillator d_oscillator;
    Fft d_forward;
    Fft d_inverse;
    double d_rate;
    int d_hop;
    int d_length;                         // of the filters
    std::int64_t d_lead = 0;              // the delay of their first tap
    Matrix d_filters;                     // (delays, window), as spectra
    std::vector<std::vector<Ray>> d_rays; // of each delay
    Matrix d_gains;                       // (antennas, rays)
    Matrix d_window;
    Matrix d_work;
    Matrix d_echoes;
    std::int64_t d_position = 0;
    std::int64_t d_heard_until = 0;
};

} // namespace gr::otfs::phy
