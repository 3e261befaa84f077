// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "../channel/scattering.h"
#include "ridge.h"
#include "survey.h"

namespace gr::otfs::phy::estimation {

//! Combinations of tones that are independent both a priori and in the window, strongest first.
struct TimeModes {
    std::vector<double> dopplers;  //!< of the tones, in bins
    Matrix shapes;                 //!< (tones, modes)
    Matrix in_rows;                //!< (rows, modes): how each shows in the window
    Matrix beams;                  //!< (modes, rows): what takes each from the window's rows
    std::vector<double> strengths; //!< each one's signal-to-noise ratio, at unit power
    double mean_doppler = 0;

    int size() const { return static_cast<int>(strengths.size()); }
};

//! Learns each user's Doppler spectrum, on a grid of tones, from the strong taps of a survey.
class Spectra
{
public:
    explicit Spectra(Dictionary& dictionary);

    //! Starts from periodograms. `noise` is the window's.
    void observe(const Survey& survey, double noise);

    //! Improves all spectra. `weights` are a Disturbance's.
    void sharpen(ConstView weights, int updates);

    //! In place of both: takes a known spectrum, and then the weights for all.
    void assume(int user, const Scattering::Powers& spectrum, double power);
    void weigh(ConstView weights);

    Scattering::Powers spectrum(int user) const;

    //! The most power that a survey shows of a user, in one tone and tap at one antenna, over
    //! the noise that the weights expect.
    double strongest_echo(const Survey& survey, int user);

    //! The user's received power, at one antenna.
    double power(int user) const { return d_powers[user]; }

    void add_to(int user, Explained& explained) const;

    //! Those modes that matter at this power, for the latest weights.
    void find_modes(int user, double power, TimeModes& modes);

private:
    int tones() const { return static_cast<int>(d_dopplers.size()); }
    void summarise(int user, const Survey& survey, double noise);

    const Dictionary& d_dictionary;
    std::vector<double> d_dopplers;
    Matrix d_atoms;              // (tones, rows)
    Matrix d_summaries;          // (users * rows, rows): roots of the strong taps' covariances
    std::vector<float> d_ratios; // (users * tones): the spectra, over the summaries' noise
    std::vector<double> d_powers;
    Ridge d_ridge;
    Matrix d_weighted, d_gram, d_sides, d_scaled, d_square, d_scratch;
};

} // namespace gr::otfs::phy::estimation
