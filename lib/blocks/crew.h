// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <condition_variable>
#include <exception>
#include <functional>
#include <mutex>
#include <thread>
#include <utility>
#include <vector>

namespace gr::otfs {

//! Threads that share batches of jobs with their caller. Each takes the next job when it is free.
class Crew
{
public:
    //! The caller's lane is 0.
    using Work = std::function<void(int job, int lane)>;

    explicit Crew(int lanes) : d_lanes(lanes) {}
    Crew(const Crew&) = delete;
    Crew& operator=(const Crew&) = delete;

    ~Crew()
    {
        {
            const std::lock_guard lock(d_mutex);
            d_dismissed = true;
        }
        d_posted.notify_all();
        for (std::thread& thread : d_threads) {
            thread.join();
        }
    }

    //! Begins the jobs in order, and returns when all have ended. Then it throws if one has.
    void run(int jobs, const Work& work)
    {
        std::unique_lock lock(d_mutex);
        // Threads are started here, so that they have the block's priority and cores.
        while (static_cast<int>(d_threads.size()) + 1 < std::min(jobs, d_lanes)) {
            d_threads.emplace_back(&Crew::serve, this, static_cast<int>(d_threads.size()) + 1);
        }
        d_work = &work;
        d_next = 0;
        d_jobs = d_unfinished = jobs;
        if (jobs > 1) {
            d_posted.notify_all();
        }
        take_jobs(lock, 0);
        d_finished.wait(lock, [&] { return d_unfinished == 0; });
        if (const std::exception_ptr error = std::exchange(d_error, nullptr)) {
            std::rethrow_exception(error);
        }
    }

private:
    void serve(int lane)
    {
        std::unique_lock lock(d_mutex);
        while (!d_dismissed) {
            take_jobs(lock, lane);
            d_posted.wait(lock, [&] { return d_dismissed || d_next < d_jobs; });
        }
    }

    void take_jobs(std::unique_lock<std::mutex>& lock, int lane)
    {
        while (d_next < d_jobs) {
            const int job = d_next++;
            lock.unlock();
            std::exception_ptr error;
            try {
                (*d_work)(job, lane);
            } catch (...) {
                error = std::current_exception();
            }
            lock.lock();
            d_error = error ? error : d_error;
            if (--d_unfinished == 0) {
                d_finished.notify_one();
            }
        }
    }

    int d_lanes;
    std::mutex d_mutex;
    std::condition_variable d_posted, d_finished;
    std::vector<std::thread> d_threads;
    const Work* d_work = nullptr;
    std::exception_ptr d_error;
    int d_jobs = 0;
    int d_next = 0;
    int d_unfinished = 0;
    bool d_dismissed = false;
};

} // namespace gr::otfs
