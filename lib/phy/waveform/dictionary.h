// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/phy/frame.h>

#include "../math/matrix.h"

#include <functional>

namespace gr::otfs::phy {

//! Where a path lies, in bins.
struct Place {
    double delay;
    double doppler;
};

/*!
 * \brief Known signals, the *window* in which they are observed, and their echoes in it.
 *
 * Each signal is an outer product, so its echo through one path is one too: a Doppler atom
 * over the window's rows times a delay atom over its columns.
 */
class Dictionary
{
public:
    struct Properties {
        double tap_gain;               //!< the noise in the window over that in a tap
        std::pair<int, int> tap_range; //!< the whole delays at which a channel may have taps
        double cycle;                  //!< the delay after which an echo repeats
        double user_spacing;           //!< the delay that turns an echo into the next user's
        std::vector<double> centres;   //!< of each user's signal, in bins from a symbol's start
        //! Of the unknown data that leaks into the rows, by symbol lag. Empty if none does.
        std::vector<Complex> data_correlation{};
        bool whole_frame = false; //!< whether every cell is known, and not only the pilots
    };

    //! Correlates rows of a window with atoms: (any, columns) to (any, users * delays).
    using Correlator = std::function<void(ConstView signals, View correlations)>;

    Dictionary(const Dictionary&) = delete;
    Dictionary& operator=(const Dictionary&) = delete;
    virtual ~Dictionary() = default;

    const Frame& frame() const { return d_frame; }
    const Properties& properties() const { return d_properties; }
    double tap_gain() const { return d_properties.tap_gain; }
    std::pair<int, int> tap_range() const { return d_properties.tap_range; }
    bool data_leaks() const { return !d_properties.data_correlation.empty(); }
    int users() const { return static_cast<int>(d_properties.centres.size()); }
    int rows() const { return d_basis.rows; }
    int columns() const { return d_columns; }
    ConstView basis() const { return d_basis; } //!< (rows, symbols)
    //! (symbols, rows): how a channel that lasts for one symbol shows in the window.
    ConstView symbol_atoms() const { return d_tone_to_atom.slice(0, d_frame.doppler_bins); }

    //! Paths are sought this many bins outside the delay guard.
    double delay_margin() const;
    double max_doppler() const { return d_frame.guard_doppler / 2.0 + 0.5; }

    //! Writes the window, (rows, columns), of one antenna's (symbols, delay_bins).
    virtual void observe(ConstView cells, View window) = 0;

    /*!
     * Writes one user's taps at whole delays from `first` on, for each row of a window. A path
     * shows as its gain times its Doppler atom times a sinc, and the other users do not show.
     */
    virtual void to_taps(int user, ConstView window, int first, View taps) const = 0;

    //! For each user's atoms at `count` delays, a bin apart from `first` on.
    virtual Correlator correlator(double first, int count);

    //! Each writes two rows for each place: its atom, then the atom's derivative.
    void doppler_atoms(const std::vector<Place>& places, View atoms);
    void delay_atoms(int user, const std::vector<Place>& places, View atoms) const;

    //! Writes the atom alone of each delay, in bins, at one Doppler for all.
    void tap_atoms(int user, const std::vector<double>& delays, double doppler, View atoms) const;

    //! What a path's gain at the start of the frame is multiplied by in the window's atoms.
    std::complex<double> rotation(int user, Place place) const;

protected:
    static constexpr int skirt = 4; //!< bins kept beyond the guards, for the echoes' side lobes

    //! `in_time` is the signals' factor in each symbol. Without it, that is 1.
    Dictionary(const Frame& frame, Matrix basis, int columns, const Complex* in_time = nullptr);

    //! The rows that hold the Doppler guard and its skirts.
    static int doppler_rows(const Frame& frame);
    //! The taps within the delay guard and its margins.
    std::pair<int, int> guarded_taps() const;
    double symbol_centre() const { return d_frame.delay_bins * (1 - 1.0 / d_frame.fft_length) / 2; }
    double cycles_a_bin(double doppler) const;

    //! Writes the delayed signal, and its derivative if `atoms` has a second row.
    virtual void fill_delayed(int user, double delay, View atoms) const = 0;

    //! Applies what a Doppler shift does to delay atoms, beyond its factor in rotation().
    virtual void shift(int /*user*/, double /*doppler*/, View /*atoms*/) const {}

    //! The share of a path's amplitude that stays in the window as it turns within a symbol.
    virtual double amplitude(double doppler) const;

    Properties d_properties{};

private:
    Frame d_frame;
    Matrix d_basis;
    int d_columns;
    Matrix d_tone_to_atom; // (2 * symbols, rows)
    Matrix d_tones;
};

} // namespace gr::otfs::phy
