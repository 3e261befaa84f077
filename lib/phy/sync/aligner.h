// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "correlator.h"

namespace gr::otfs::phy::sync {

/*!
 * \brief Measures by how many samples each antenna's stream lags, from one preamble.
 *
 * Each antenna is searched alone, and its echoes are matched with the others'. Antennas that lie
 * close together are taken for one unit, and share a lag, so their own small delays are kept.
 */
class Aligner
{
public:
    //! The largest lag, in samples: five of the largest transport packets.
    static constexpr int reach = 10240;

    struct Result {
        Index start;            //!< of the preamble, at the antennas whose lag is 0
        std::vector<int> lags;  //!< against the largest unit
        std::vector<bool> deaf; //!< where no preamble was found
    };

    //! `max_offset` is in cycles a sample.
    Aligner(const Frame& frame, double max_offset);

    //! How many samples before and after a preamble's start it must be given.
    int lead() const { return 3 * d_frame.symbol_samples(); }
    int tail() const { return 7 * d_frame.symbol_samples(); }
    //! How many more measure() needs after those.
    int data() const { return std::min(d_frame.samples(), 2048); }

    //! Whether every antenna has a preamble near lead(), and at the same time.
    bool agree(ConstView samples);

    //! `samples` begin at `first`, and are not aligned. A preamble has been seen at `start` with
    //! the `lags` so far. Nothing if no antenna shows one.
    std::optional<Result>
    measure(ConstView samples, Index first, Index start, const std::vector<int>& lags);

private:
    //! A preamble at one antenna. Its echoes' delays count from the first sample, as `place` does.
    struct Sighting {
        int place;
        double snr;
        std::vector<Measurement> users;
    };

    //! An antenna whose time has been settled.
    struct Placed {
        int antenna;
        const Sighting* sighting; // null if only its data has shown the time
        int time;
    };

    std::vector<Sighting> sight(ConstView row);
    int lag_between(const Sighting& early, const Sighting& late, int expected) const;
    bool is_next_burst(int samples) const;
    Placed place(ConstView samples,
                 int antenna,
                 const std::vector<Sighting>& sightings,
                 const std::vector<Sighting>& of_first,
                 const std::vector<Placed>& placed,
                 int expected);
    double coherence(ConstView samples, int antenna, int time, const std::vector<Placed>& placed);
    int lag_of_unit(Span<const Placed> anchor, Span<const Placed> unit) const;

    Frame d_frame;
    double d_max_offset;
    int d_least; // samples: a smaller lag may be a channel's delay, and fits the guard
    History d_samples;
    Reader d_reader;
    Correlator d_correlator;
    Matrix d_sums;
};

} // namespace gr::otfs::phy::sync
