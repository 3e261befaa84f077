// SPDX-License-Identifier: GPL-3.0-or-later
#include "backlogs.h"

#include <gnuradio/block_detail.h>
#include <gnuradio/buffer.h>
#include <gnuradio/buffer_reader.h>

#include <algorithm>
#include <map>
#include <mutex>

namespace gr::otfs {
namespace {

using Port = std::pair<long, int>; // a block's id, and its input or output

// Tags are placed by these counts, which GNU Radio lets others only set to 0.
struct Writer : gr::buffer {
    static constexpr auto count = &Writer::d_abs_write_offset;
};
struct Reader : gr::buffer_reader {
    static constexpr auto count = &Reader::d_abs_read_offset;
};

std::mutex& one_at_a_time()
{
    static std::mutex mutex;
    return mutex;
}

//! A buffer or a reader may outlive its block.
template <typename End>
gr::block_sptr owner(End& end)
{
    try {
        return end.link();
    } catch (const std::bad_weak_ptr&) {
        return nullptr;
    }
}

//! All blocks that streams join to this one.
std::vector<gr::block_sptr> joined_to(gr::block& first)
{
    std::vector<gr::block_sptr> found;
    const auto add = [&](const gr::block_sptr& block) {
        if (block && block->detail() &&
            std::find(found.begin(), found.end(), block) == found.end()) {
            found.push_back(block);
        }
    };
    add(std::dynamic_pointer_cast<gr::block>(first.shared_from_this()));
    for (std::size_t next = 0; next < found.size(); ++next) { // NOLINT(modernize-loop-convert)
        const auto detail = found[next]->detail();
        for (int port = 0; port < detail->ninputs(); ++port) {
            add(detail->input(port) ? owner(*detail->input(port)->buffer()) : nullptr);
        }
        for (int port = 0; port < detail->noutputs(); ++port) {
            const auto buffer = detail->output(port);
            for (std::size_t reader = 0; reader < buffer->nreaders(); ++reader) {
                add(owner(*buffer->reader(reader)));
            }
        }
    }
    return found;
}

//! The readers of a buffer that are still their blocks' inputs.
std::map<Port, gr::buffer_reader*> readers_of(gr::buffer& buffer)
{
    std::map<Port, gr::buffer_reader*> readers;
    for (std::size_t index = 0; index < buffer.nreaders(); ++index) {
        const auto block = owner(*buffer.reader(index));
        for (int port = 0; block && block->detail() && port < block->detail()->ninputs(); ++port) {
            if (block->detail()->input(port).get() == buffer.reader(index)) {
                readers[{ block->unique_id(), port }] = buffer.reader(index);
            }
        }
    }
    return readers;
}

} // namespace

struct Backlogs::Stream {
    struct Place {
        int unread;
        std::uint64_t count;
    };

    Port writer;
    std::uint64_t written = 0;
    int items = 0;
    std::vector<char> bytes; // of those, the last that were written
    std::vector<gr::tag_t> tags;
    std::map<Port, Place> readers;

    Stream(Port port, gr::buffer& buffer)
        : writer(std::move(port)), written(buffer.nitems_written())
    {
        for (const auto& [input, reader] : readers_of(buffer)) {
            if (owner(*reader)->detail()->done()) {
                continue;
            }
            const int unread = reader->items_available();
            readers[input] = { unread, reader->nitems_read() };
            if (unread > items) {
                const auto* first = static_cast<const char*>(reader->read_pointer());
                bytes.assign(first, first + unread * buffer.get_sizeof_item());
                items = unread;
            }
        }
        std::transform(buffer.get_tags_begin(), buffer.get_tags_end(), std::back_inserter(tags),
                       [](const auto& entry) { return entry.second; });
    }

    void refill(gr::buffer& buffer) const
    {
        if (readers.empty() || items >= static_cast<int>(buffer.bufsize())) {
            return;
        }
        std::copy(bytes.begin(), bytes.end(), static_cast<char*>(buffer.write_pointer()));
        const auto now = readers_of(buffer);
        for (const auto& [input, reader] : now) {
            reader->update_read_pointer(reader->items_available());
        }
        buffer.update_write_pointer(items);
        buffer.*Writer::count = written;
        for (const auto& [input, reader] : now) {
            const auto known = readers.find(input);
            const Place place = known == readers.end() ? Place{ 0, written } : known->second;
            reader->update_read_pointer(items - place.unread);
            reader->*Reader::count = place.count;
        }
        if (buffer.get_tags_begin() == buffer.get_tags_end()) {
            for (const gr::tag_t& tag : tags) {
                buffer.add_item_tag(tag);
            }
        }
    }
};

std::shared_ptr<Backlogs> Backlogs::save(gr::block& block)
{
    static std::weak_ptr<Backlogs> latest; // the blocks of one flowgraph share one
    const std::lock_guard lock(one_at_a_time());
    if (!block.detail()) {
        return nullptr;
    }
    auto saved = latest.lock();
    if (saved &&
        std::count(saved->d_blocks.begin(), saved->d_blocks.end(), block.unique_id()) > 0) {
        return saved;
    }
    latest = saved = std::make_shared<Backlogs>();
    for (const auto& each : joined_to(block)) {
        saved->d_blocks.push_back(each->unique_id());
        for (int port = 0; port < each->detail()->noutputs(); ++port) {
            gr::buffer& buffer = *each->detail()->output(port);
            if (buffer.get_mapping_type() == gr::buffer_mapping_type::double_mapped) {
                saved->d_streams.push_back(
                    std::make_shared<Stream>(Port(each->unique_id(), port), buffer));
            }
        }
    }
    return saved;
}

void Backlogs::restore(gr::block& block, std::shared_ptr<Backlogs>& saved)
{
    const std::lock_guard lock(one_at_a_time());
    const auto own = std::exchange(saved, nullptr);
    if (!own || own->d_streams.empty()) {
        return;
    }
    own->d_blocks.clear();
    for (const auto& each : joined_to(block)) {
        for (auto stream = own->d_streams.begin(); stream != own->d_streams.end();) {
            const auto [id, port] = (*stream)->writer;
            if (id == each->unique_id() && port < each->detail()->noutputs()) {
                (*stream)->refill(*each->detail()->output(port));
                stream = own->d_streams.erase(stream);
            } else {
                ++stream;
            }
        }
    }
}

} // namespace gr::otfs
