// SPDX-License-Identifier: GPL-3.0-or-later
#include "messages.h"

#include <boost/thread/thread.hpp>
#include <gnuradio/block_detail.h>
#include <gnuradio/block_registry.h>
#include <gnuradio/buffer.h>
#include <gnuradio/buffer_reader.h>
#include <gnuradio/otfs/packet_encoder.h>

#include <thread>

namespace gr::otfs {
namespace {

constexpr std::size_t longest_backlog = 256;
constexpr int patience_ms = 10000;

bool has_streams(const gr::block& block)
{
    return block.detail()->ninputs() + block.detail()->noutputs() > 0;
}

bool running(gr::block& block)
{
    return block.detail() && (has_streams(block) ? !block.detail()->done() : !block.finished());
}

std::size_t backlog(gr::block& consumer, const pmt::pmt_t& port)
{
    const auto* encoder = dynamic_cast<const packet_encoder*>(&consumer);
    return consumer.nmsgs(port) + (encoder != nullptr ? encoder->backlog() : 0);
}

} // namespace

pmt::pmt_t dictionary(std::initializer_list<std::pair<const char*, pmt::pmt_t>> entries,
                      pmt::pmt_t base)
{
    const bool fresh = pmt::is_null(base); // then no key need be sought in it
    for (const auto& [key, value] : entries) {
        const pmt::pmt_t name = pmt::intern(key);
        base = fresh ? pmt::acons(name, value, base) : pmt::dict_add(base, name, value);
    }
    return base;
}

std::optional<pmt::pmt_t> payload_of(const pmt::pmt_t& message)
{
    const pmt::pmt_t payload = pmt::is_pair(message) ? pmt::cdr(message) : message;
    return pmt::is_u8vector(payload) ? std::optional(payload) : std::nullopt;
}

pmt::pmt_t pdu_port(int user) { return pmt::intern("pdus" + std::to_string(user)); }

bool awaits_pdus(const gr::block& block, int input)
{
    for (auto reader = block.detail()->input(input);;) {
        {
            const gr::thread::scoped_lock lock(*reader->mutex());
            if (reader->items_available() > 0) {
                return false;
            }
        }
        const gr::block_sptr writer = reader->buffer()->link();
        if (writer->detail()->ninputs() != 1) {
            return dynamic_cast<packet_encoder*>(writer.get()) != nullptr &&
                   backlog(*writer, pmt::intern("pdus")) == 0;
        }
        reader = writer->detail()->input(0);
    }
}

PacedPort::PacedPort(gr::block& owner, pmt::pmt_t name) : d_owner(owner), d_name(std::move(name))
{
    owner.message_port_register_out(d_name);
}

bool PacedPort::wait_for_room() { return wait_for_backlog(longest_backlog); }

void PacedPort::drain() { wait_for_backlog(0); }

bool PacedPort::wait_for_backlog(std::size_t most)
{
    bool any = false;
    for (auto rest = d_owner.message_subscribers(d_name); pmt::is_pair(rest);
         rest = pmt::cdr(rest)) {
        const auto consumer = std::dynamic_pointer_cast<gr::block>(
            global_block_registry.block_lookup(pmt::caar(rest)));
        if (consumer) {
            wait_for(*consumer, pmt::cdar(rest), most);
            any = any || running(*consumer);
        }
    }
    return any;
}

// A source of samples may be held up for any time. Any other consumer that takes nothing for
// long has died of an exception, or never reads the port, and would hang the flowgraph.
void PacedPort::wait_for(gr::block& consumer, const pmt::pmt_t& port, std::size_t most)
{
    std::size_t waiting = backlog(consumer, port);
    const auto stalled = d_stalled.find(consumer.unique_id());
    if (stalled != d_stalled.end() && waiting >= stalled->second) {
        return;
    }
    d_stalled.erase(consumer.unique_id());
    for (int idle_ms = 0; waiting > most && running(consumer); ++idle_ms) {
        if (idle_ms > patience_ms && consumer.detail()->noutputs() == 0) {
            gr::logger(d_owner.alias())
                .warn("{:s} takes no messages, and is no longer waited for", consumer.alias());
            d_stalled[consumer.unique_id()] = waiting;
            return;
        }
        boost::this_thread::interruption_point();
        std::this_thread::sleep_for(std::chrono::milliseconds(1));
        const std::size_t before = std::exchange(waiting, backlog(consumer, port));
        idle_ms = waiting < before ? 0 : idle_ms;
    }
}

pmt::pmt_t entry(const pmt::pmt_t& record, const pmt::pmt_t& key)
{
    try {
        return pmt::dict_ref(record, key, pmt::PMT_NIL);
    } catch (const pmt::exception&) {
        return pmt::PMT_NIL; // anything can arrive, and is_dict() passes some pairs
    }
}

pmt::pmt_t part_of(const pmt::pmt_t& record, std::size_t user)
{
    static const pmt::pmt_t key = pmt::intern("users");
    const auto users = entry(record, key);
    const bool known = pmt::is_vector(users) && user < pmt::length(users);
    return known ? pmt::vector_ref(users, user) : pmt::PMT_NIL;
}

} // namespace gr::otfs
