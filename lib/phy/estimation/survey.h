// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "crowd.h"

namespace gr::otfs::phy::estimation {

//! A quick look at each user's channel, as taps at whole delays, from a few of the antennas.
class Survey
{
public:
    //! By default it takes four antennas: more would show no more of a channel's kind.
    Survey(const Dictionary& dictionary, int antennas, int most_antennas = 4);

    //! Takes a window, (antennas * rows, columns).
    void observe(ConstView window);

    int antennas() const { return d_antennas; }
    int first_delay() const { return d_first_delay; }

    //! (antennas() * rows, delays). They reach `skirt` beyond the dictionary's tap range.
    ConstView taps(int user) const { return d_taps.slice(user * d_rows, d_rows); }
    static constexpr int skirt = 4;

    //! About how many paths the user has around its strongest delays. `noise` is the window's.
    int count_paths(int user, double noise);

private:
    const Dictionary& d_dictionary;
    int d_antenna_step;
    int d_antennas;
    int d_rows;
    int d_first_delay;
    Matrix d_taps;    // (users * antennas * rows, delays)
    Matrix d_filters; // (bands * places, delays of a segment)
    Matrix d_power, d_views, d_gram;
};

} // namespace gr::otfs::phy::estimation
