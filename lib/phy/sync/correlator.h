// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "../waveform/ofdm.h"
#include "comb.h"
#include "reader.h"
#include "trigger.h"

#include <array>
#include <optional>

namespace gr::otfs::phy::sync {

//! A peak of one user's delay profile.
struct Echo {
    double delay;        //!< samples after the start that was loaded
    double offset;       //!< cycles a sample, the common offset included
    double offset_error; //!< its standard deviation
    double power;
};

using Echoes = std::vector<Echo>;

//! The samples from the start of the delay guard to its middle, where paths are expected.
int half_guard(const Frame& frame);

double power_of(const Echoes& echoes);
double mean_offset(const Echoes& echoes);

//! One user's preamble, as it was received.
struct Measurement {
    Echoes echoes;            //!< by delay; none if the user is not detected
    double peak_to_floor = 0; //!< their power over the floor of the delay profile
    double snr = 0;           //!< in one cell, at one antenna
    double power = 0;         //!< in one cell, at one antenna
};

//! Correlates the samples of a candidate with each user's preamble.
class Correlator
{
public:
    Correlator(const Frame& frame, int antennas);

    //! The carrier offset, within `max_offset` cycles a sample, at which some user correlates.
    //! Without `search`, only the offset that was last found is tried.
    std::optional<double> resolve_offset(const History& history,
                                         const Candidate& candidate,
                                         double max_offset,
                                         bool search = true);

    //! Transforms a preamble whose paths arrive within the delay guard after `start`.
    void load(Reader& samples, Index start, double offset);

    //! The (symbols * antennas, delay_bins) cells that were loaded.
    ConstView cells() const { return d_cells; }

    Measurement measure(int user);

    //! Measures all users with the loaded cells whitened, as an interferer calls for.
    std::vector<Measurement> measure_whitened();

    //! Takes the power and the SNR of echoes that were found elsewhere from the loaded cells.
    void measure_levels(int user, Measurement& found);

    //! The most samples by which the mean delay at one antenna differs from that at the strongest.
    double antennas_apart() const;

private:
    double transform_gain() const;
    double score_at(double offset);
    Echoes find_echoes(double floor) const;
    std::pair<double, double> snr(int user);
    void whiten(View cells);
    void to_profile(int user, int symbols, const std::vector<Complex>& weights);
    double concentration() const;
    double profile_floor() const;
    Echo echo_at(int tap, double floor, std::array<std::complex<double>, 2>& steps) const;
    double height(int tap) const;

    Frame d_frame;
    int d_antennas;
    int d_taps;
    Ofdm d_ofdm;
    Fft d_to_delay;
    std::vector<Comb> d_combs;
    std::vector<std::vector<Complex>> d_flat_weights;
    std::vector<std::vector<Complex>> d_tapered_weights;
    double d_offset = 0;
    std::optional<double> d_known_offset; // what the last full search found
    double d_known_score = 0;             // and how clearly
    Matrix d_samples;
    Matrix d_folded;
    Matrix d_row;
    Matrix d_cells; // (symbols * antennas, delay_bins)
    Matrix d_white, d_square;
    Matrix d_comb_cells; // one comb's cells, padded with zeros
    Matrix d_responses;  // (symbols * antennas, taps)
    Matrix d_profile;
};

} // namespace gr::otfs::phy::sync
