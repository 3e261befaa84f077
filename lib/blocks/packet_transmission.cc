// SPDX-License-Identifier: GPL-3.0-or-later
// The blocks that a packet transmitter adds to a plain one.
#include <gnuradio/io_signature.h>
#include <gnuradio/otfs/packet_encoder.h>
#include <gnuradio/otfs/phy/bundle.h>
#include <gnuradio/otfs/phy/preamble.h>
#include <gnuradio/otfs/preamble_inserter.h>

#include "../phy/math/checks.h"
#include "messages.h"

#include <deque>

namespace gr::otfs {
namespace {

using phy::Complex;

class packet_encoder_impl final : public packet_encoder
{
public:
    packet_encoder_impl(const phy::Frame& frame, int user, phy::Code code, bool bundle)
        : packet_encoder(
              "otfs_packet_encoder", io_signature::make(0, 0, 0), io_signature::make(1, 1, 1)),
          d_codec(frame, code),
          d_user(phy::require_range("user", user, 0, frame.users - 1)),
          d_bundle(bundle),
          d_bits(frame.bits_per_user()),
          d_sent(d_bits.size())
    {
        if (bundle && d_codec.payload_bytes() < 4) {
            phy::refuse("a packet of this frame has no room for a bundle: use a larger frame");
        }
        message_port_register_in(d_port);
        set_msg_handler(d_port, [this](const pmt::pmt_t& message) { take(message); });
    }

    std::uint64_t packets() const override { return d_packets; }
    std::uint64_t refused() const override { return d_refused; }
    std::size_t backlog() const override { return d_backlog; }

    int work(int room, gr_vector_const_void_star& /*inputs*/, gr_vector_void_star& outputs) override
    {
        // News of the publisher's end can overtake its last PDUs.
        while (const auto message = delete_head_nowait(d_port)) {
            take(message);
        }
        if (d_sent == d_bits.size()) {
            if (d_backlog == 0) {
                return finished() ? WORK_DONE : 0;
            }
            encode_next();
        }
        const auto count = std::min<std::size_t>(room, d_bits.size() - d_sent);
        std::copy_n(&d_bits[d_sent], count, static_cast<std::uint8_t*>(outputs[0]));
        d_sent += count;
        return static_cast<int>(count);
    }

private:
    void take(const pmt::pmt_t& message)
    {
        constexpr std::size_t most_waiting_bytes = 256 << 20;
        constexpr std::size_t bookkeeping_bytes = 128;
        const std::size_t room = d_codec.payload_bytes();
        const std::size_t longest = d_bundle ? phy::longest_bundled_pdu : room;
        const auto payload = payload_of(message);
        if (!payload) {
            leave_out(0, "is not a PDU of bytes: send a pair of metadata and a u8vector");
        } else if (pmt::length(*payload) > longest) {
            leave_out(1, "holds " + std::to_string(pmt::length(*payload)) + " bytes: split it " +
                             "into PDUs of at most " + std::to_string(longest) +
                             (d_bundle ? "" : ", or turn bundle on"));
        } else if (d_backlog * (room + bookkeeping_bytes) > most_waiting_bytes) {
            leave_out(2, "finds the queue full: send at most one PDU for each burst that leaves");
        } else if (d_bundle) {
            const auto pdu = pmt::u8vector_elements(*payload);
            d_bundler.add(pdu);
        } else {
            d_payloads.push_back(*payload);
        }
        count_backlog();
    }

    void count_backlog()
    {
        const std::size_t room = d_codec.payload_bytes();
        d_backlog = d_payloads.size() + (d_bundler.bytes() + room - 1) / room;
    }

    void leave_out(int cause, const std::string& why)
    {
        ++d_refused;
        if (!std::exchange(d_warned.at(cause), true)) {
            d_logger->warn("a message {:s}. It is left out; more like it are only counted", why);
        }
    }

    void encode_next()
    {
        phy::Packet packet{
            phy::Packet::Status::intact, static_cast<std::uint32_t>(d_packets++), {}, d_bundle
        };
        if (d_bundle) {
            packet.payload = d_bundler.take(d_codec.payload_bytes());
        } else {
            packet.payload = pmt::u8vector_elements(d_payloads.front());
            d_payloads.pop_front();
        }
        d_codec.encode(d_user, packet, d_bits);
        count_backlog();
        d_sent = 0;
    }

    const pmt::pmt_t d_port = pmt::intern("pdus");
    phy::PacketCodec d_codec;
    const int d_user;
    const bool d_bundle;
    std::deque<pmt::pmt_t> d_payloads;
    phy::Bundler d_bundler; // in their place
    std::vector<std::uint8_t> d_bits;
    std::size_t d_sent;
    std::array<bool, 3> d_warned{};
    std::atomic<std::size_t> d_backlog = 0;
    std::atomic<std::uint64_t> d_packets = 0;
    std::atomic<std::uint64_t> d_refused = 0;
};

class preamble_inserter_impl final : public preamble_inserter
{
public:
    preamble_inserter_impl(const phy::Frame& frame, int user)
        : preamble_inserter("otfs_preamble_inserter",
                            ports<Complex>(frame.samples()),
                            ports<Complex>(phy::burst_samples(frame))),
          d_preamble(phy::preamble(frame, user)),
          d_length(pmt::from_long(phy::burst_samples(frame)))
    {
    }

private:
    void process(FrameJob& job) override
    {
        const auto samples = job.input<Complex>(0);
        std::copy(samples.begin(), samples.end(),
                  std::copy(d_preamble.begin(), d_preamble.end(), job.output<Complex>(0).begin()));
        job.add_tag(d_length_key, d_length);
    }

    const std::vector<Complex> d_preamble;
    const pmt::pmt_t d_length_key = pmt::intern("packet_len");
    const pmt::pmt_t d_length;
};

} // namespace

packet_encoder::sptr packet_encoder::make(const phy::Frame& frame, int user, phy::Code code)
{
    return make(frame, user, code, false);
}

packet_encoder::sptr
packet_encoder::make(const phy::Frame& frame, int user, phy::Code code, bool bundle)
{
    return gnuradio::make_block_sptr<packet_encoder_impl>(frame, user, code, bundle);
}

preamble_inserter::sptr preamble_inserter::make(const phy::Frame& frame, int user)
{
    return gnuradio::make_block_sptr<preamble_inserter_impl>(frame.validated(), user);
}

} // namespace gr::otfs
