// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "../math/strips.h"
#include "user_channel.h"

#include <array>

namespace gr::otfs::phy {

/*!
 * \brief One user's gain in every cell of a frame, and how it changes within each symbol.
 *
 * Term q of a symbol is the weight of the Legendre polynomial P_q over that symbol. Term 0 is the
 * usual response of each cell; the others cause the inter-carrier interference.
 *
 * A few taps are summed afresh for each symbol. Many are summed once, for each of a few
 * real functions of time over the whole frame, so that the cost follows those and not the taps.
 */
class Response
{
public:
    static constexpr int max_terms = 8;
    using TermPowers = std::array<double, max_terms>;

    //! It gives each symbol in strips of `strip_width` cells.
    Response(const Frame& frame, int antennas, int strip_width);

    //! Reads a channel, which must stay. Returns the power of each term at one antenna, if taps add
    //! incoherently.
    TermPowers read(const UserChannel& channel);

    //! The Doppler spectrum of what was read, to a quarter of a bin.
    Scattering::Powers spectrum() const;

    //! How far what was read reaches beyond a prefix, and the interference that causes at an
    //! antenna.
    struct Overrun {
        double longest_s;
        double power;
    };
    Overrun overrun(double prefix_s) const;

    //! Prepares `terms` of it, times `gain`. What is left out has less power than `tolerance`.
    void prepare(int terms, double gain, double tolerance);

    //! The power of what was prepared, over all antennas. Close taps may add to more or to less.
    double power() const;

    //! Writes one strip of a symbol, from `first_term` on. Term q at antenna a goes to row q *
    //! term_rows + a of `out`.
    void write(int symbol, int strip, View out, int term_rows, int first_term) const;

    //! Term 0 of one antenna in every cell: (doppler_bins, delay_bins).
    void write_plane(int antenna, View out) const;

    //! Without a remainder, that is tap_gains(), (doppler_bins, taps), times delay_phases().
    bool has_remainder() const { return d_remainder.rows > 0; }
    ConstView tap_gains(int antenna, Matrix& scratch) const;
    ConstView delay_phases() const { return d_delay_phases; }

private:
    static constexpr int max_polynomials = 32; // enough for Dopplers of six bins

    //! One tone in one tap.
    struct Ray {
        int tap;
        int tone;
    };

    void add_paths(const Channel& channel);
    void read_grid(const TapGrid& grid);
    int taps() const { return static_cast<int>(d_delays_s.size()); }
    int tones() const { return static_cast<int>(d_dopplers_hz.size()); }
    void mix(ConstView weights, View out);
    int fit_functions(double gain, double tolerance);
    void sample_symbols(double gain);

    Frame d_frame;
    int d_antennas;
    int d_strip_width;
    std::vector<float> d_restrictions; // (symbols, max_terms, max_polynomials), of unit power

    std::vector<double> d_delays_s;
    std::vector<double> d_dopplers_hz;
    std::vector<double> d_tone_powers;
    Matrix d_grid; // (tones, antennas * taps) of a diffuse channel, whose tones and taps come first
    std::vector<Ray> d_rays; // the separate paths
    Matrix d_gains;          // (rays, antennas)

    ConstView d_remainder{}; // (antennas or none, cells), of the channel that was read

    float d_gain = 1;
    int d_terms = 1;
    int d_functions = 0;                   // none if the taps are summed for each symbol
    std::vector<float> d_function_terms;   // (symbols * terms, functions)
    Matrix d_weights;                      // (polynomials or symbols * terms, tones)
    Matrix d_series;                       // (polynomials, antennas * taps)
    Matrix d_tap_values;                   // (functions or symbols * terms, antennas * taps)
    std::vector<double> d_phased_delays_s; // that the next is for: they seldom change
    Matrix d_delay_phases;                 // (taps, delay_bins)
    Strips d_spectra;                      // (antennas * functions, delay_bins)
    Matrix d_by_antenna;                   // (antennas * functions, taps)
};

} // namespace gr::otfs::phy
