// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/block_detail.h>
#include <gnuradio/buffer.h>
#include <gnuradio/buffer_reader.h>
#include <gnuradio/io_signature.h>
#include <gnuradio/otfs/frame_block.h>

#include "../phy/math/checks.h"
#include "crew.h"

#include <algorithm>
#include <cstring>

namespace gr::otfs {
namespace {

constexpr std::size_t most_logged_faults = 8;
constexpr std::uint64_t frames_of_old_tags = 8;

template <typename Ports>
gr::io_signature::sptr signature(const Ports& ports)
{
    std::vector<int> sizes;
    sizes.reserve(ports.size());
    for (const auto& port : ports) {
        sizes.push_back(port.item_size);
    }
    const auto count = static_cast<int>(sizes.size());
    return gr::io_signature::makev(count, count, sizes);
}

gr::tag_t make_tag(const pmt::pmt_t& key, const pmt::pmt_t& value)
{
    gr::tag_t tag;
    tag.key = key;
    tag.value = value;
    return tag;
}

/*!
 * GNU Radio keeps a tag until its readers are a whole buffer past it. On a stream of one item a
 * frame that is many thousands of estimates, so this lets go of those a few frames back.
 */
void drop_old_tags(gr::buffer& buffer, std::uint64_t frame_items)
{
    const gr::thread::scoped_lock lock(*buffer.mutex());
    std::uint64_t slowest = buffer.nitems_written();
    for (std::size_t reader = 0; reader < buffer.nreaders(); ++reader) {
        slowest = std::min(slowest, buffer.reader(reader)->nitems_read());
    }
    const std::uint64_t kept = frames_of_old_tags * frame_items;
    if (buffer.bufsize() > kept) {
        buffer.prune_tags(slowest + buffer.bufsize() - kept);
    }
}

} // namespace

phy::Inputs FrameJob::complex_inputs(int count) const
{
    phy::Inputs spans(count);
    for (int port = 0; port < count; ++port) {
        spans[port] = input<phy::Complex>(port);
    }
    return spans;
}

phy::Outputs FrameJob::complex_outputs() const
{
    phy::Outputs spans(d_outputs.size());
    for (std::size_t port = 0; port < spans.size(); ++port) {
        spans[port] = output<phy::Complex>(static_cast<int>(port));
    }
    return spans;
}

pmt::pmt_t FrameJob::tag(const pmt::pmt_t& key) const
{
    const auto found = std::find_if(d_tags.rbegin(), d_tags.rend(),
                                    [&](const gr::tag_t& tag) { return pmt::eq(tag.key, key); });
    return found == d_tags.rend() ? pmt::PMT_NIL : found->value;
}

void FrameJob::add_tag(const pmt::pmt_t& key, const pmt::pmt_t& value)
{
    d_tags.push_back(make_tag(key, value));
}

void FrameJob::add_tag(int output, const pmt::pmt_t& key, const pmt::pmt_t& value)
{
    d_output_tags.emplace_back(output, make_tag(key, value));
}

int frame_block::validated_threads(const phy::Frame& frame, int antennas, int threads)
{
    const int samples = frame.validated_for_array(antennas).samples() * antennas;
    const int fit = phy::limits::array_samples / samples;
    return phy::require_range("threads", threads, 1, std::min(fit, phy::limits::threads),
                              fit < phy::limits::threads ? "each holds whole frames" : "");
}

frame_block::frame_block(const std::string& name, Ports inputs, Ports outputs, int threads)
    : resuming_block(name, signature(inputs), signature(outputs)),
      d_input_ports(std::move(inputs)),
      d_output_ports(std::move(outputs)),
      // Frames differ in cost, and with two for each thread fewer threads wait for the last.
      d_jobs(threads > 1 ? 2 * threads : 1),
      d_crew(std::make_shared<Crew>(threads))
{
    set_tag_propagation_policy(TPP_DONT);
    set_output_multiple(d_output_ports[0].items);
    // Only a fixed-rate block still gets a whole frame when max_noutput_items is less than one.
    set_fixed_rate(true);
    queue_frames(2);
    for (std::size_t place = 0; place < d_jobs.size(); ++place) {
        d_jobs[place].d_place = static_cast<int>(place);
    }
}

void frame_block::queue_frames(int count)
{
    // A block sizes its input buffers only through this rate: they get twice what it implies.
    const auto implied = static_cast<std::uint64_t>(d_input_ports[0].items) * ((count + 1) / 2);
    set_relative_rate(static_cast<std::uint64_t>(d_output_ports[0].items), implied);
}

void frame_block::take_tags_from(int input, const pmt::pmt_t& key)
{
    d_extra_tags.emplace_back(input, key);
}

std::string frame_block::last_fault() const
{
    const std::lock_guard lock(d_fault_mutex);
    return d_last_fault;
}

// This is the last call before the buffers are made, so a user's own limits are known by now.
bool frame_block::check_topology(int inputs, int outputs)
{
    // The scheduler fills at most half of a buffer at once.
    const long least = static_cast<long>(2 * d_jobs.size() + 1) * d_output_ports[0].items;
    for (int port = 0; port < outputs; ++port) {
        expand_minmax_buffer(port);
        set_min_output_buffer(port, std::max(least, min_output_buffer(port)));
        if (max_output_buffer(port) > 0) {
            set_max_output_buffer(port, std::max(least, max_output_buffer(port)));
        }
    }
    return resuming_block::check_topology(inputs, outputs);
}

int frame_block::fixed_rate_ninput_to_noutput(int input_items)
{
    const int frames = input_items / d_input_ports[0].items;
    return std::min(frames, static_cast<int>(d_jobs.size())) * d_output_ports[0].items;
}

int frame_block::fixed_rate_noutput_to_ninput(int output_items)
{
    return std::max(1, output_items / d_output_ports[0].items) * d_input_ports[0].items;
}

void frame_block::forecast(int /*output_items*/, gr_vector_int& required)
{
    for (std::size_t port = 0; port < required.size(); ++port) {
        required[port] = std::max(0, d_input_ports[port].items - kept(static_cast<int>(port)));
    }
}

int frame_block::general_work(int output_items,
                              gr_vector_int& available,
                              gr_vector_const_void_star& inputs,
                              gr_vector_void_star& outputs)
{
    for (int port = 0; port < static_cast<int>(inputs.size()); ++port) {
        if (kept(port) > 0 && kept(port) < d_input_ports[port].items) {
            keep(port, d_input_ports[port].items - kept(port)); // a frame must be in one piece
        }
    }
    show_kept(available, inputs);
    int frames = std::min(static_cast<int>(d_jobs.size()), output_items / d_output_ports[0].items);
    for (std::size_t port = 0; port < inputs.size(); ++port) {
        frames = std::min(frames, available[port] / d_input_ports[port].items);
    }
    if (frames == 0) {
        return 0;
    }

    for (int place = 0; place < frames; ++place) {
        load(d_jobs[place], inputs, outputs);
    }
    d_crew->run(frames, [this](int place, int lane) {
        d_jobs[place].lane = lane;
        run(d_jobs[place]);
    });
    for (int place = 0; place < frames; ++place) {
        finish(d_jobs[place]);
    }
    for (std::size_t port = 0; port < inputs.size(); ++port) {
        advance(static_cast<int>(port), frames * d_input_ports[port].items);
    }
    for (unsigned port = 0; port < outputs.size(); ++port) {
        drop_old_tags(*detail()->output(port), d_output_ports[port].items);
    }
    return frames * d_output_ports[0].items;
}

void frame_block::load(FrameJob& job,
                       const gr_vector_const_void_star& inputs,
                       const gr_vector_void_star& outputs)
{
    job.index = d_frames + job.d_place;
    job.d_fault.clear();
    job.d_output_tags.clear();
    job.d_inputs.clear();
    for (std::size_t port = 0; port < inputs.size(); ++port) {
        const std::size_t items = d_input_ports[port].items;
        const auto skipped = job.d_place * items * d_input_ports[port].item_size;
        job.d_inputs.push_back({ static_cast<const char*>(inputs[port]) + skipped, items });
    }
    job.d_outputs.clear();
    for (std::size_t port = 0; port < outputs.size(); ++port) {
        const std::size_t items = d_output_ports[port].items;
        const auto skipped = job.d_place * items * d_output_ports[port].item_size;
        job.d_outputs.push_back({ static_cast<char*>(outputs[port]) + skipped, items });
    }

    const auto start = [&](int port, int place) { return place * d_input_ports[port].items; };
    job.d_tags = tags_in(0, start(0, job.d_place), start(0, job.d_place + 1));
    for (const auto& [port, key] : d_extra_tags) {
        const auto extra =
            tags_in(port, start(port, job.d_place), start(port, job.d_place + 1), key);
        job.d_tags.insert(job.d_tags.end(), extra.begin(), extra.end());
    }
}

void frame_block::run(FrameJob& job)
{
    const auto arrived = job.d_tags.size();
    try {
        process(job);
    } catch (const std::exception& error) {
        job.d_fault = *error.what() ? error.what() : "an unnamed error";
        for (const auto& output : job.d_outputs) {
            std::memset(output.data, 0, output.items * d_output_ports[0].item_size);
        }
        job.d_tags.resize(arrived);
        job.d_output_tags.clear();
        flag(job);
    }
}

void frame_block::finish(const FrameJob& job)
{
    const auto place = [&](unsigned port, gr::tag_t tag) {
        tag.offset = nitems_written(port) + job.d_place * job.d_outputs[port].items;
        add_item_tag(port, tag);
    };
    for (unsigned port = 0; port < job.d_outputs.size(); ++port) {
        for (const auto& tag : job.d_tags) {
            place(port, tag);
        }
    }
    for (const auto& [port, tag] : job.d_output_tags) {
        place(port, tag);
    }
    if (!job.d_fault.empty()) {
        record_fault(job);
    }
    publish(job);
    ++d_frames;
}

void frame_block::record_fault(const FrameJob& job)
{
    const std::lock_guard lock(d_fault_mutex);
    d_last_fault = job.d_fault;
    ++d_bad_frames;
    if (d_logged_faults.size() < most_logged_faults && d_logged_faults.insert(job.d_fault).second) {
        d_logger->warn("frame {:d} gives zeros, and more like it are only counted: {:s}", job.index,
                       job.d_fault);
    }
}

} // namespace gr::otfs
