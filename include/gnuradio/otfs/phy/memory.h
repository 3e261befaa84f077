// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/api.h>

#include <cstdint>
#include <memory>

namespace gr::otfs::phy {

class Tracker;
struct Statistics;

/*!
 * \brief What receivers carry from each frame of a stream to the next.
 *
 * Any number of threads may share it. They take turns in the order of the frames, so the results
 * are those of one thread. Most turns end before the frame is equalised.
 */
class OTFS_API Memory
{
    struct State;

public:
    Memory();

    //! One frame's access. Each `index` from 0 up needs a turn, or later ones wait for ever.
    class OTFS_API Turn
    {
    public:
        Turn(const Memory& memory, std::uint64_t index);
        Turn(const Turn&) = delete;
        Turn& operator=(const Turn&) = delete;
        ~Turn() { end(); }

        //! The statistics so far, which an earlier frame may yet replace.
        std::shared_ptr<const Statistics> peek() const;
        //! Waits until all earlier turns have ended. The result may be used until end().
        Tracker& wait();
        //! Never waits, and may be called again.
        void end();

    private:
        std::shared_ptr<State> d_state; // null after end()
        std::uint64_t d_index;
        bool d_holds = false;
    };

private:
    std::shared_ptr<State> d_state;
};

} // namespace gr::otfs::phy
