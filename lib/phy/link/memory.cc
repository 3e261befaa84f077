// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/phy/memory.h>

#include "tracker.h"

#include <condition_variable>
#include <mutex>
#include <set>

namespace gr::otfs::phy {

struct Memory::State {
    std::mutex mutex;
    std::condition_variable advanced;
    std::uint64_t current = 0;
    std::set<std::uint64_t> ended; // ahead of their time
    std::shared_ptr<const Statistics> published;
    Tracker tracker; // belongs to the current turn
};

Memory::Memory() : d_state(std::make_shared<State>()) {}

Memory::Turn::Turn(const Memory& memory, std::uint64_t index)
    : d_state(memory.d_state), d_index(index)
{
}

std::shared_ptr<const Statistics> Memory::Turn::peek() const
{
    const std::lock_guard lock(d_state->mutex);
    return d_state->published;
}

Tracker& Memory::Turn::wait()
{
    std::unique_lock lock(d_state->mutex);
    d_state->advanced.wait(lock, [&] { return d_state->current == d_index; });
    d_holds = true;
    return d_state->tracker;
}

void Memory::Turn::end()
{
    if (const auto state = std::move(d_state)) {
        const std::lock_guard lock(state->mutex);
        if (d_holds) {
            state->published = state->tracker.statistics();
        }
        state->ended.insert(d_index);
        while (state->ended.erase(state->current) > 0) {
            ++state->current;
        }
        state->advanced.notify_all();
    }
}

} // namespace gr::otfs::phy
