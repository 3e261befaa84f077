// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/api.h>
#include <gnuradio/otfs/phy/frame.h>
#include <gnuradio/otfs/phy/span.h>
#include <gnuradio/otfs/resuming_block.h>

#include <atomic>
#include <mutex>
#include <set>

namespace gr::otfs {

class Crew;

//! One frame on its way through a frame_block.
class OTFS_API FrameJob
{
public:
    std::uint64_t index = 0; //!< how many frames the block took before this one
    int lane = 0;            //!< below `threads`; jobs that run at once are in different lanes

    template <typename T>
    phy::Span<const T> input(int port) const
    {
        return { static_cast<const T*>(d_inputs[port].data), d_inputs[port].items };
    }

    template <typename T>
    phy::Span<T> output(int port) const
    {
        return { static_cast<T*>(d_outputs[port].data), d_outputs[port].items };
    }

    //! The first `count` inputs, which must be complex.
    phy::Inputs complex_inputs(int count) const;
    phy::Outputs complex_outputs() const;

    //! The value of the frame's latest tag with that key, or PMT_NIL.
    pmt::pmt_t tag(const pmt::pmt_t& key) const;

    //! Tags the frame's first item on every output.
    void add_tag(const pmt::pmt_t& key, const pmt::pmt_t& value);
    void add_tag(int output, const pmt::pmt_t& key, const pmt::pmt_t& value);

private:
    friend class frame_block;

    template <typename Pointer>
    struct Buffer {
        Pointer data;
        std::size_t items;
    };

    int d_place = 0; // among the frames of one call
    std::vector<Buffer<const void*>> d_inputs;
    std::vector<Buffer<void*>> d_outputs;
    std::vector<gr::tag_t> d_tags;                        // for every output
    std::vector<std::pair<int, gr::tag_t>> d_output_tags; // for one each
    std::string d_fault;
};

/*!
 * \brief The base of the blocks that turn whole frames into whole frames.
 *
 * Streams are scalar, and the first item starts a frame. An unfinished last frame is dropped.
 * The tags within a frame of input 0 move to that frame's first item on every output.
 *
 * If process() throws, the frame's outputs are zeros, it is counted, each cause is logged once,
 * and the flowgraph goes on. With several threads, frames still leave in order.
 */
class OTFS_API frame_block : public resuming_block
{
public:
    std::uint64_t frames() const { return d_frames; }
    std::uint64_t bad_frames() const { return d_bad_frames; }
    //! What was wrong with the latest bad frame; empty if there was none.
    std::string last_fault() const;

    bool check_topology(int inputs, int outputs) override;
    int fixed_rate_ninput_to_noutput(int input_items) override;
    int fixed_rate_noutput_to_ninput(int output_items) override;
    void forecast(int output_items, gr_vector_int& required) override;
    int general_work(int output_items,
                     gr_vector_int& available,
                     gr_vector_const_void_star& inputs,
                     gr_vector_void_star& outputs) override;

protected:
    struct Port {
        int item_size;
        int items; //!< in one frame
    };
    using Ports = std::vector<Port>;

    template <typename T>
    static Ports ports(int items, int count = 1)
    {
        return Ports(count, { sizeof(T), items });
    }

    //! Returns `threads`, unless it is out of range or its buffers would be too large.
    static int validated_threads(const phy::Frame& frame, int antennas, int threads);

    //! All outputs are alike.
    frame_block(const std::string& name, Ports inputs, Ports outputs, int threads = 1);

    //! Asks for input buffers of at least that many frames. The default is two.
    void queue_frames(int count);

    //! Lets the tags of one key travel from another input, as those of input 0 do.
    void take_tags_from(int input, const pmt::pmt_t& key);

    //! Fills the job's outputs. Several threads may call it at once, each in its own lane.
    virtual void process(FrameJob& job) = 0;

    //! Adds the tags of a frame for which process() threw.
    virtual void flag(FrameJob& /*job*/) {}

    //! Sees each finished frame, in order and on the block's own thread.
    virtual void publish(const FrameJob& /*job*/) {}

private:
    void load(FrameJob& job,
              const gr_vector_const_void_star& inputs,
              const gr_vector_void_star& outputs);
    void run(FrameJob& job);
    void finish(const FrameJob& job);
    void record_fault(const FrameJob& job);

    Ports d_input_ports;
    Ports d_output_ports;
    std::vector<FrameJob> d_jobs; // of one call
    std::shared_ptr<Crew> d_crew;
    std::vector<std::pair<int, pmt::pmt_t>> d_extra_tags;

    std::atomic<std::uint64_t> d_frames = 0;
    std::atomic<std::uint64_t> d_bad_frames = 0;
    mutable std::mutex d_fault_mutex;
    std::string d_last_fault;
    std::set<std::string> d_logged_faults;
};

} // namespace gr::otfs
