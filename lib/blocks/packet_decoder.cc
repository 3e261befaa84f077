// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/io_signature.h>
#include <gnuradio/otfs/packet_decoder.h>
#include <gnuradio/otfs/phy/bundle.h>
#include <gnuradio/otfs/phy/code_finder.h>
#include <gnuradio/otfs/phy/constellation.h>
#include <gnuradio/otfs/tags.h>

#include "../phy/detection/evm_meter.h"
#include "../phy/link/decoder.h"
#include "decoded.h"
#include "messages.h"
#include "repeats.h"
#include "variances.h"

#include <cmath>
#include <map>
#include <mutex>

namespace gr::otfs {
namespace {

using phy::Complex;
using Status = phy::Packet::Status;

// Interning a name takes a lock and a search, so each is done once.
#define KEY(name)                                                                                  \
    ([]() -> const pmt::pmt_t& {                                                                   \
        static const pmt::pmt_t key = pmt::intern(#name);                                          \
        return key;                                                                                \
    }())

//! Puts entries before those of a dictionary that has none of their keys, the last one first.
pmt::pmt_t extended(pmt::pmt_t base,
                    std::initializer_list<std::pair<const pmt::pmt_t&, pmt::pmt_t>> entries)
{
    for (const auto& [key, value] : entries) {
        base = pmt::acons(key, value, base);
    }
    return base;
}

pmt::pmt_t to_u8vector(const std::vector<std::uint8_t>& bytes)
{
    return pmt::init_u8vector(bytes.size(), bytes);
}

//! Of one user in one frame.
struct Outcome {
    bool intact = false; // and new
    bool repeated = false;
    bool present = false;
    bool detected = false;
    std::size_t goodput_bytes = 0;
    pmt::pmt_t feedback = pmt::PMT_NIL;
};

class packet_decoder_impl final : public packet_decoder
{
public:
    packet_decoder_impl(const phy::Frame& frame, phy::Code code)
        : packet_decoder("otfs_packet_decoder",
                         io_signature::make(frame.users, frame.users, sizeof(Complex)),
                         io_signature::make(0, 0, 0)),
          d_frame(frame),
          d_code(code),
          d_decoder(frame),
          d_finder(frame, code),
          d_constellation(frame.modulation),
          d_counts(frame.users)
    {
        set_tag_propagation_policy(TPP_DONT);
        d_decoder.start(rates()); // refuses a code that the frame cannot hold
        for (int user = 0; user < frame.users; ++user) {
            d_users.push_back({ RepeatFilter(frame), pdu_port(user) });
            d_ports.emplace_back(*this, d_users.back().port);
        }
        d_ports.emplace_back(*this, KEY(frames));
        d_ports.emplace_back(*this, pmt::intern("channels"));
    }

    bool start() override
    {
        resuming_block::start();
        if (std::exchange(d_ended, false)) {
            d_filled = 0; // a frame that was cut short by the stream's end has no sequel
            for (User& user : d_users) {
                user.repeats.clear();
            }
        }
        // A sink is called only when its buffers hold something, so the kept frames cannot wait.
        gr_vector_int available(d_frame.users);
        for (int user = 0; user < d_frame.users; ++user) {
            advance(user, std::min(d_held, kept(user)));
        }
        d_held = 0;
        gr_vector_const_void_star inputs(d_frame.users);
        gr_vector_void_star outputs;
        while (inputs_kept() == d_frame.users) {
            general_work(0, available, inputs, outputs);
        }
        return true;
    }

    void set_joiner(Joiner joiner) override { d_joiner = std::move(joiner); }

    std::uint64_t frames() const override { return d_frames; }

    std::vector<PacketCounts> counts() const override
    {
        const std::lock_guard lock(d_mutex);
        return d_counts;
    }

    // A sink whose inputs are empty gets no last call, so one item that has been read is left
    // in each. That call is the only chance to wait for the consumers before they are told to end.
    void forecast(int /*output_items*/, gr_vector_int& required) override
    {
        for (int user = 0; user < d_frame.users; ++user) {
            required[user] = kept(user) > 0 ? 0 : d_held + (exhausted(user, d_held) ? 0 : 1);
        }
    }

    int general_work(int /*output_items*/,
                     gr_vector_int& available,
                     gr_vector_const_void_star& inputs,
                     gr_vector_void_star& /*outputs*/) override
    {
        show_kept(available, inputs);
        const int old = d_held;
        const int fresh = *std::min_element(available.begin(), available.end()) - old;
        if (fresh <= 0) {
            std::for_each(d_ports.begin(), d_ports.end(), std::mem_fn(&PacedPort::drain));
            d_ended = true;
            return WORK_DONE;
        }
        const bool resuming = inputs_kept() > 0; // the consumers may not have started yet
        if (!resuming) {
            std::for_each(d_ports.begin(), d_ports.end(), std::mem_fn(&PacedPort::wait_for_room));
        }
        const int count = std::min(fresh, d_frame.data_cells() - d_filled);
        for (int user = 0; user < d_frame.users; ++user) {
            take(d_users[user], static_cast<const Complex*>(inputs[user]) + old, count);
        }
        if (d_filled == 0) {
            read_tags(old);
        }
        d_filled = (d_filled + count) % d_frame.data_cells();
        if (d_filled == 0) {
            publish_frame();
        }
        d_held = resuming ? 0 : 1;
        for (int user = 0; user < d_frame.users; ++user) {
            advance(user, old + count - d_held);
        }
        return 0;
    }

private:
    struct User {
        RepeatFilter repeats;
        pmt::pmt_t port;
        phy::Span<const Complex> symbols{}; // in the input, or in `gathered` if they came in parts
        std::vector<Complex> gathered{};
        std::optional<double> variance{};    // as the detector tagged it
        pmt::pmt_t variances = pmt::PMT_NIL; // likewise
        std::optional<std::uint32_t> next_sequence{};
        phy::Unbundler unbundler{};
        pmt::pmt_t stream = pmt::PMT_NIL; // the counts of its latest segment
        long damaged = 0;                 // since its latest packet
    };

    void take(User& user, const Complex* symbols, int count) const
    {
        user.symbols = { symbols, static_cast<std::size_t>(count) };
        if (count < d_frame.data_cells()) {
            user.gathered.resize(d_frame.data_cells());
            std::copy_n(symbols, count, &user.gathered[d_filled]);
            user.symbols = user.gathered;
        }
    }

    bool subscribed(const pmt::pmt_t& port) { return pmt::is_pair(message_subscribers(port)); }

    int inputs_kept() const
    {
        int inputs = 0;
        for (int user = 0; user < d_frame.users; ++user) {
            inputs += kept(user) > 0 ? 1 : 0;
        }
        return inputs;
    }

    void read_tags(int item)
    {
        const auto find = [&](int input, const pmt::pmt_t& key) {
            const auto found = tags_in(input, item, item + 1, key);
            return found.empty() ? pmt::PMT_NIL : found.back().value;
        };
        d_burst = find(0, tags::burst());
        d_channel = find(0, tags::channel());
        d_passes = find(0, tags::passes());
        d_packets = find(0, tags::packets());
        for (int user = 0; user < d_frame.users; ++user) {
            d_users[user].variances = find(user, tags::variances());
            const auto variance = find(user, tags::noise_variance());
            d_users[user].variance =
                pmt::is_real(variance) ? std::optional(pmt::to_double(variance)) : std::nullopt;
        }
    }

    void publish_frame()
    {
        const auto packets = pmt::is_vector(d_packets) ? d_packets : decode_once();
        const bool recorded = subscribed(KEY(frames));
        const auto users = pmt::make_vector(d_frame.users, pmt::PMT_NIL);
        for (int user = 0; user < d_frame.users; ++user) {
            pmt::vector_set(users, user,
                            receive(user, Decoded(pmt::vector_ref(packets, user)), recorded));
        }
        if (!pmt::is_null(d_channel)) {
            d_ports.back().publish(d_channel);
        }
        if (recorded) {
            const auto copied = [&](const pmt::pmt_t& key) {
                return std::pair<const pmt::pmt_t&, pmt::pmt_t>(key, entry(d_passes, key));
            };
            d_ports[d_frame.users].publish(extended(
                pmt::is_dict(d_burst) ? pmt::dict_delete(d_burst, KEY(users)) : pmt::make_dict(),
                { copied(KEY(trace)),
                  { KEY(users), users },
                  copied(KEY(interference_db)),
                  copied(KEY(interference_share)),
                  copied(KEY(memory)),
                  copied(KEY(stop_reason)),
                  copied(KEY(passes)),
                  { KEY(frame_index), pmt::from_uint64(d_frames) } }));
        }
        ++d_frames;
    }

    //! Publishes the user's PDUs, and returns its part of the frame's record if that is wanted.
    pmt::pmt_t receive(int user, const Decoded& packet, bool recorded)
    {
        const auto arrival = part_of(d_burst, user);
        Outcome outcome = judge(user, packet, arrival);
        const auto pdus =
            outcome.intact ? unpack(user, packet, outcome) : std::vector<pmt::pmt_t>();
        for (const auto& pdu : pdus) {
            outcome.goodput_bytes += pmt::length(pdu);
        }
        const PacketCounts counts = count(user, packet, outcome);
        const bool published = !pdus.empty() && subscribed(d_users[user].port);
        if (!published && !recorded) {
            return pmt::PMT_NIL;
        }
        const auto measured = measurements(user, packet, outcome, arrival);
        if (published) {
            const auto metadata =
                extended(measured, { { KEY(time_s), entry(d_burst, KEY(time_s)) },
                                     { KEY(frame_index), pmt::from_uint64(d_frames) } });
            for (const auto& pdu : pdus) {
                d_ports[user].publish(pmt::cons(metadata, pdu));
            }
        }
        return recorded ? record(user, packet, outcome, counts, with_rate(packet, measured))
                        : pmt::PMT_NIL;
    }

    Outcome judge(int user, const Decoded& packet, const pmt::pmt_t& arrival)
    {
        if (packet.status == Status::newer_version && !std::exchange(d_warned, true)) {
            d_logger->warn("user {:d} sends packets newer than format version {:d}, which are "
                           "counted as damaged: upgrade gr-otfs",
                           user, phy::segment_version);
        }
        Outcome outcome;
        outcome.detected = std::isfinite(d_users[user].variance.value_or(0));
        const auto sample = entry(d_burst, KEY(sample_index));
        outcome.repeated = packet.status == Status::intact && pmt::is_integer(sample) &&
                           !d_users[user].repeats.admit(packet, pmt::to_long(sample));
        outcome.intact = packet.status == Status::intact && !outcome.repeated;
        outcome.present =
            packet.status == Status::intact ||
            (pmt::is_null(arrival) ? outcome.detected : pmt::is_true(entry(arrival, KEY(present))));
        if (outcome.detected && d_finder.count(user, packet.status != Status::damaged)) {
            seek_code(user);
        }
        return outcome;
    }

    //! The PDUs that end in an intact packet.
    std::vector<pmt::pmt_t> unpack(int user, const Decoded& packet, Outcome& outcome)
    {
        Joined joined;
        if (packet.version == phy::bundle_version) {
            joined.pdus = d_users[user].unbundler.take(packet.sequence, packet.bytes());
        } else if (packet.version == phy::segment_version && d_joiner) {
            joined = d_joiner(user, packet.sequence, packet.bytes());
            outcome.feedback = to_u8vector(joined.feedback);
            d_users[user].stream = extended(
                pmt::make_dict(), { { KEY(restarts), pmt::from_uint64(joined.restarts) },
                                    { KEY(missing_bytes), pmt::from_uint64(joined.missing_bytes) },
                                    { KEY(resent), pmt::from_uint64(joined.resent) } });
        } else {
            return { packet.payload };
        }
        std::vector<pmt::pmt_t> pdus(joined.pdus.size());
        std::transform(joined.pdus.begin(), joined.pdus.end(), pdus.begin(), to_u8vector);
        return pdus;
    }

    phy::Rate rate_of(const Decoded& packet) const
    {
        return packet.marked_rate < 0 ? phy::Rate{ d_frame.modulation, d_code }
                                      : phy::marked_rates.at(packet.marked_rate);
    }

    //! What a PDU's metadata and the record share.
    pmt::pmt_t
    measurements(int user, const Decoded& packet, const Outcome& outcome, const pmt::pmt_t& arrival)
    {
        pmt::pmt_t evm_db = pmt::PMT_NIL;
        if (outcome.detected) {
            const phy::Modulation modulation = rate_of(packet).modulation;
            const auto& meter = d_meters.try_emplace(modulation, modulation).first->second;
            evm_db = pmt::from_double(meter.evm_db(d_users[user].symbols));
        }
        const auto copied = [&](const pmt::pmt_t& key) {
            return std::pair<const pmt::pmt_t&, pmt::pmt_t>(key, entry(arrival, key));
        };
        return extended(
            pmt::make_dict(),
            { copied(KEY(within_guards)),
              copied(KEY(frequency_offset_hz)),
              copied(KEY(delay_s)),
              { KEY(evm_db), evm_db },
              copied(KEY(snr_db)),
              { KEY(sequence), outcome.intact ? pmt::from_uint64(packet.sequence) : pmt::PMT_NIL },
              { KEY(user), pmt::from_long(user) } });
    }

    pmt::pmt_t with_rate(const Decoded& packet, const pmt::pmt_t& base) const
    {
        const auto [modulation, code] = rate_of(packet);
        const bool known = code && code != phy::Code::automatic;
        return extended(
            base,
            { { KEY(sinr_db),
                packet.sinr > 0 ? pmt::from_double(10 * std::log10(packet.sinr)) : pmt::PMT_NIL },
              { KEY(rate),
                packet.marked_rate < 0 ? pmt::PMT_NIL : pmt::from_long(packet.marked_rate) },
              { KEY(code), known ? pmt::intern(phy::name_of(*code)) : pmt::PMT_NIL },
              { KEY(modulation), known ? pmt::intern(phy::name_of(modulation)) : pmt::PMT_NIL } });
    }

    pmt::pmt_t record(int user,
                      const Decoded& packet,
                      const Outcome& outcome,
                      const PacketCounts& counts,
                      const pmt::pmt_t& base) const
    {
        const auto arrival = part_of(d_burst, user);
        return extended(
            base,
            { { KEY(feedback), outcome.feedback },
              { KEY(stream), d_users[user].stream },
              { KEY(goodput_bytes), pmt::from_uint64(outcome.goodput_bytes) },
              { KEY(heard_code),
                counts.heard_code ? pmt::intern(phy::name_of(*counts.heard_code)) : pmt::PMT_NIL },
              { KEY(repeated), pmt::from_bool(outcome.repeated) },
              { KEY(centre_s), entry(arrival, KEY(centre_s)) },
              { KEY(power_db), entry(arrival, KEY(power_db)) },
              { KEY(lost), pmt::from_uint64(counts.lost) },
              { KEY(damaged), pmt::from_uint64(counts.damaged) },
              { KEY(packets), pmt::from_uint64(counts.packets) },
              { KEY(bytes), pmt::from_uint64(outcome.repeated ? 0 : packet.bytes().size()) },
              { KEY(delivered), pmt::from_bool(outcome.intact) },
              { KEY(present), pmt::from_bool(outcome.present) } });
    }

    phy::Noise variance_of(int user) const
    {
        const User& own = d_users[user];
        return { own.variance ? *own.variance : d_constellation.decision_error(own.symbols),
                 variances_in(own.variances, own.symbols.size()) };
    }

    void seek_code(int user)
    {
        const auto before = d_finder.heard(user);
        d_finder.search(user, d_users[user].symbols, variance_of(user));
        if (const auto heard = d_finder.heard(user); heard && heard != before) {
            d_logger->warn("user {:d} sends with code {:s}, but this receiver expects {:s}: give "
                           "both ends the same code",
                           user, phy::name_of(*heard), phy::name_of(d_code));
        }
    }

    std::vector<phy::Rate> rates() const
    {
        return std::vector<phy::Rate>(d_frame.users, { d_frame.modulation, d_code });
    }

    //! The loop's own decoder, for C++ programs that put this block straight behind a detector.
    pmt::pmt_t decode_once()
    {
        phy::Detection detection{ phy::Outputs(d_frame.users) };
        for (int user = 0; user < d_frame.users; ++user) {
            // The decoder only reads the symbols.
            detection.symbols[user] = { const_cast<Complex*>(
                                            d_users[user].symbols.data()), // NOLINT
                                        d_users[user].symbols.size() };
            detection.variances[user] = phy::variances_of(variance_of(user));
        }
        d_decoder.start(rates());
        d_decoder.decode(detection);
        return to_pmt(d_decoder.packets());
    }

    PacketCounts count(int user, const Decoded& packet, const Outcome& outcome)
    {
        const std::lock_guard lock(d_mutex);
        PacketCounts& counts = d_counts[user];
        counts.heard_code = d_finder.heard(user);
        counts.goodput_bytes += outcome.goodput_bytes;
        if (outcome.intact) {
            auto& next = d_users[user].next_sequence;
            // A step back is a transmitter that has started again.
            const auto skipped =
                static_cast<std::int32_t>(packet.sequence - next.value_or(packet.sequence));
            counts.lost += std::max(0, skipped);
            counts.missed += std::max(0L, skipped - std::exchange(d_users[user].damaged, 0));
            ++counts.packets;
            next = packet.sequence + 1;
        } else if (outcome.present && !outcome.repeated) {
            ++counts.damaged;
            ++d_users[user].damaged;
        }
        return counts;
    }

    const phy::Frame d_frame;
    const phy::Code d_code;
    phy::Decoder d_decoder;
    phy::CodeFinder d_finder;
    const phy::Constellation d_constellation;
    std::map<phy::Modulation, phy::EvmMeter> d_meters; // made when first needed
    Joiner d_joiner;
    std::vector<User> d_users;
    std::vector<PacedPort> d_ports; // each user's, then frames, then channels
    pmt::pmt_t d_burst = pmt::PMT_NIL;
    pmt::pmt_t d_channel = pmt::PMT_NIL;
    pmt::pmt_t d_passes = pmt::PMT_NIL;
    pmt::pmt_t d_packets = pmt::PMT_NIL;
    int d_filled = 0;
    int d_held = 0; // items that have been read and are still in each input
    bool d_warned = false;
    bool d_ended = false;
    std::atomic<std::uint64_t> d_frames = 0;
    mutable std::mutex d_mutex;
    std::vector<PacketCounts> d_counts;
};

#undef KEY

} // namespace

packet_decoder::sptr packet_decoder::make(const phy::Frame& frame, phy::Code code)
{
    return gnuradio::make_block_sptr<packet_decoder_impl>(frame.validated(), code);
}

} // namespace gr::otfs
