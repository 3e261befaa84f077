// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "../math/fft.h"
#include "dictionary.h"

namespace gr::otfs::phy {

//! A dictionary whose window is a rectangle of the delay-Doppler grid, in which delays are shifts.
class GridDictionary : public Dictionary
{
public:
    void observe(ConstView cells, View window) override;
    Correlator correlator(double first, int count) override;
    //! The second half of observe(), unscaled: from any rows of subcarriers to the window's
    //! columns.
    void to_columns(ConstView rows, View window);
    int first_column() const { return d_first_column; }

protected:
    struct Rectangle {
        int first_row; //!< a signed Doppler
        int rows;
        int first_column;
        int columns;
        bool with_edges = false; //!< see basis_of()
    };

    //! `sequences` are each user's signal along delay, from column 0 on.
    GridDictionary(const Frame& frame,
                   const Rectangle& window,
                   Matrix sequences,
                   const Complex* in_time = nullptr);

    ConstView sequences() const { return d_sequences; }
    void fill_delayed(int user, double delay, View atoms) const override;

private:
    static Matrix basis_of(const Frame& frame, const Rectangle& window);
    void tabulate_delays();

    ColumnDft d_to_rows;
    Fft d_inverse;
    Matrix d_sequences;
    int d_first_column;
    bool d_with_edges;
    std::pair<int, int> d_whole_delays; // the least and the most that are tabulated
    Matrix d_fractions; // (users * polynomials, columns at any of those): see tabulate_delays()
    Matrix d_scratch, d_along_delay;
};

//! One user who sends 1 in every time-frequency cell, so that the cells are the response.
class ResponseDictionary final : public GridDictionary
{
public:
    explicit ResponseDictionary(const Frame& frame);

    void to_taps(int user, ConstView window, int first, View taps) const override;

private:
    static Rectangle window_of(const Frame& frame);
};

} // namespace gr::otfs::phy
