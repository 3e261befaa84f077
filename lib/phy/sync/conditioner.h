// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/phy/front_end.h>

#include "aligner.h"
#include "band_stop.h"
#include "carriers.h"
#include "chain_levels.h"

namespace gr::otfs::phy::sync {

/*!
 * \brief The stage between the antennas' samples and the synchroniser.
 *
 * It removes DC, carriers and neighbours, evens out the chains, and aligns late antennas. The
 * search gets a stream that is treated segment by segment, with notches for the carriers. Each
 * burst is then treated again from the raw samples, with finer means, and without waiting for the
 * end of a segment. Nothing is done before it is asked for, so no result depends on how far the
 * input has run ahead. docs/algorithms.md has the method.
 */
class Conditioner
{
public:
    //! `max_offset` is in cycles a sample. A burst's reader reaches `margin` beyond its ends.
    Conditioner(const Frame& frame, int antennas, double max_offset, int margin);

    //! Takes as many samples as fit. None before `needed` will be asked for again.
    std::size_t push(const Inputs& samples, Index needed);
    void finish();
    std::uint64_t bad_samples() const { return d_raw.bad_samples(); }

    //! The stream for the search.
    const History& stream() const { return d_stream; }
    //! Adds a segment to it, and may forget what lies before `needed`. False if samples lack.
    bool extend_stream(Index needed);

    //! Begins it anew at `first`, after silence.
    void restart_stream(Index first) { d_stream.restart(d_margin, first); }

    //! Prepares reader() for a burst at `offset` cycles a sample. False if samples lack.
    bool open_burst(Index origin, double offset);
    //! The same for a burst that follows the last. After a clean one it mostly seeks DC alone.
    bool open_next_burst(Index origin, double offset);
    Reader& reader() { return d_reader; }
    //! How many samples from its origin a burst certainly has.
    int span() const { return d_span; }
    //! Whether reader() can go up to `end`.
    bool can_read(Index end) const;

    //! Sets reader()'s weights from a preamble's cells that it gave. True if they have changed.
    //! With `hold`, those of the last burst stay if they are near enough.
    bool weigh(ConstView preamble, bool hold);
    //! The users' power at the antennas, over that behind the weights.
    double power_ratio() const;
    //! Takes the open burst for real, and describes it.
    FrontEnd accept();

    //! Whether the open burst suggests that an antenna has slipped.
    bool chains_changed() const;
    //! Whether align() may be used at a preamble. It is rationed.
    bool may_align(Index start) const;

    struct Alignment {
        bool done; //!< false if samples lack
        std::optional<Index>
            resume; //!< if the lags have changed: where the search must begin again
    };
    Alignment align(Index start);

private:
    bool holds(Index end) const;
    ConstView gather(Index first, int count, const std::vector<int>& lags);
    void clean(Index first, const std::vector<int>& lags, bool level, View out);
    void copy_burst(Index origin, const Bins& stopped);

    Frame d_frame;
    int d_antennas;
    int d_margin;
    int d_span;
    int d_lag_reach; // 0 for one antenna
    SpectrumMonitor d_monitor;
    BandStop d_filter;
    int d_segment;
    CarrierFitter d_fitter;
    Aligner d_aligner;
    History d_raw;
    History d_stream;
    History d_burst; // used only if it must be filtered or aligned
    Reader d_reader;
    Matrix d_gathered, d_cleaned;
    std::optional<Index> d_last; // where finished streams end
    std::vector<int> d_lags;     // antenna a's sample n is the raw sample n + d_lags[a]
    std::vector<bool> d_deaf;
    std::array<Spectrum::Neighbour, 2> d_neighbours{}; // of the open burst
    std::vector<ChainLevel> d_levels;                  // likewise, without the weights
    std::vector<bool> d_left_out;                      // likewise
    std::vector<float> d_last_weights;                 // of the last burst
    int d_glances_left = 0;                            // bursts before the next full survey
    double d_loudest = 0;               // the energy of a piece, in the burst of the last one
    std::vector<double> d_usual_snrs;   // none just after the lags have changed
    std::optional<Index> d_aligned_at;  // the last preamble that align() was given
    std::optional<Index> d_verified_at; // the last at which it saw one
    Index d_paid_until;                 // each alignment uses up some of the stream
    Index d_origin = 0;                 // of the open burst
    bool d_disagree = false;            // while align() waits for its whole reach
};

} // namespace gr::otfs::phy::sync
