// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/phy/frame.h>
#include <gnuradio/otfs/phy/front_end.h>
#include <gnuradio/otfs/phy/span.h>

#include <cstdint>
#include <memory>

namespace gr::otfs::phy {

struct SyncSettings {
    double max_offset_ppm = 25; //!< the largest carrier offset that is sought
    bool correct_clock = true;  //!< take the sample clock to be off by as much as the carrier
    //! Expect each burst behind the last, and hold their origin of delay and Doppler still.
    bool track = false;
};

//! What the preamble shows of one user.
struct Arrival {
    bool heard = false; //!< if not, the rest means nothing
    bool within_guards = false;
    double delay_s = 0;             //!< of its first path, after the burst's sample_index
    double frequency_offset_hz = 0; //!< including the burst's common offset
    double snr_db = 0;              //!< in one cell, at one antenna
    double centre_s = 0;            //!< halfway between its first and last path, after sample_index
    double power_db = 0;            //!< in one cell, at one antenna, against a sample of 1
};

struct Burst {
    std::int64_t sample_index = 0;  //!< where the earliest user's preamble begins
    double frequency_offset_hz = 0; //!< what was removed for all users
    std::vector<Arrival> users;
    double late_s = 0; //!< if it begins during other users' burst, by how much
    double origin_s =
        0; //!< what the delays of an estimate from its cells count from, after sample_index
    FrontEnd front_end{};
};

/*!
 * \brief Finds bursts in an array's streams, and gives the cells of each one's frame.
 *
 * DC, carriers and neighbours are removed, late antennas are aligned, and unequal chains are
 * weighted. Then the carrier and clock errors common to all users are removed, and the
 * frame is timed so that all users' paths lie within the delay guard. The search goes on during
 * a frame, so lost samples cost only the frames that they touch. The result does not depend on
 * how the streams are cut into pieces. docs/link.md has the method.
 */
class OTFS_API Synchroniser
{
public:
    Synchroniser(const Frame& frame, int antennas, const SyncSettings& settings = {});
    ~Synchroniser();

    //! Takes the next samples of each antenna. Returns how many: at least one, unless ready().
    std::size_t push(const Inputs& samples);

    //! Ends the streams, which releases a burst that reaches their last samples.
    void finish();

    //! Whether a whole burst waits.
    bool ready();

    //! Removes the burst that is ready(), and writes cells() cells for each antenna.
    Burst pop(const Outputs& cells);

    //! How many samples were NaN, infinite or absurdly large, and were taken as zero.
    std::uint64_t bad_samples() const;

private:
    class State;
    std::unique_ptr<State> d_state;
};

} // namespace gr::otfs::phy
