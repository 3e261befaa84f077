// SPDX-License-Identifier: GPL-3.0-or-later
#include "decoder.h"

#include <array>

namespace gr::otfs::phy {
namespace {

constexpr float certain_ratio = 40;

//! The one SINR that has the same capacity as symbols of these variances.
double effective_sinr(const Variances& variances)
{
    constexpr std::size_t step = 37; // a sample, with no period of the frame's
    double capacity = 0;
    int count = 0;
    for (std::size_t i = 0; i < variances.size(); i += step, ++count) {
        capacity += std::log1p(1 / std::max(variances[i], Constellation::least_noise));
    }
    return std::expm1(capacity / count);
}

} // namespace

void Decoder::start(const std::vector<Rate>& rates)
{
    for (int index = 0; index < d_frame.users; ++index) {
        const bool marked = d_users[index].marked = rates[index].code == Code::automatic;
        if (marked && !d_mark) {
            d_mark.emplace(d_frame);
        }
        // Until the mark is read, the densest constellation says least about the noise.
        use(index, marked ? marked_rates.back() : rates[index]);
    }
    d_packets.assign(d_frame.users, {});
    forget_beliefs();
}

void Decoder::use(int user, const Rate& rate)
{
    auto& demapper = d_demappers[{ rate.modulation, rate.code }];
    if (!demapper) {
        Frame own = d_frame;
        own.modulation = rate.modulation;
        demapper = std::make_unique<Demapper>(own, rate.code);
    }
    d_users[user].demapper = demapper.get();
    d_users[user].decoding.known_blocks.clear();
    d_users[user].decoding.extrinsic.clear();
}

void Decoder::forget_beliefs()
{
    std::vector<Modulation> modulations;
    for (User& user : d_users) {
        user.certain = false;
        modulations.push_back(user.demapper->modulation);
    }
    d_beliefs.forget(std::move(modulations));
}

// It is read in every pass, since a mark that was lost under another user may come out later.
void Decoder::follow_mark(int user, Detection& detection)
{
    Variances& variances = detection.variances[user];
    const int rate = d_mark->read(user, detection.symbols[user], as_noise(variances));
    if (std::exchange(d_packets[user].marked_rate, rate) == rate) {
        return;
    }
    use(user, marked_rates[rate]);
    if (marked_rates[rate].modulation != d_beliefs.modulation(user)) {
        array_of(variances) *=
            static_cast<float>(d_users[user].demapper->constellation.measure_noise_factor(
                detection.symbols[user], as_noise(variances)));
        forget_beliefs();
    }
}

void Decoder::decode(Detection& detection)
{
    const bool informed = d_beliefs.informed();
    for (int index = 0; index < d_frame.users; ++index) {
        User& user = d_users[index];
        if (!user.demapper->codec || !detection.present(index) || delivered(index)) {
            continue;
        }
        if (user.marked) {
            follow_mark(index, detection);
        }
        Packet& packet = d_packets[index];
        const int rate = packet.marked_rate;
        const double sinr = informed ? packet.sinr : effective_sinr(detection.variances[index]);
        auto& [bits, modulation, constellation, codec] = *user.demapper;
        d_ratios.resize(bits);
        constellation.soft_bits(detection.symbols[index], as_noise(detection.variances[index]),
                                d_ratios);
        if (user.marked) {
            d_mark->write(index, rate, d_ratios, 0);
        }
        packet = codec->decode(index, d_ratios, user.decoding);
        packet.marked_rate = rate;
        packet.sinr = sinr;
        if (user.marked && !user.decoding.extrinsic.empty()) {
            d_mark->write(index, rate, user.decoding.extrinsic, certain_ratio);
        }
    }
}

int Decoder::lost_blocks(int user) const
{
    const auto& codec = d_users[user].demapper->codec;
    const auto& known = d_users[user].decoding.known_blocks;
    return codec ? codec->blocks() - static_cast<int>(std::count(known.begin(), known.end(), true))
                 : 0;
}

double Decoder::payload_rate(int user) const
{
    const auto& codec = d_users[user].demapper->codec;
    return codec ? 8.0 * codec->payload_bytes() / d_frame.data_cells() : 0;
}

const Beliefs& Decoder::believe(const Detection& detection)
{
    for (int index = 0; index < d_frame.users; ++index) {
        User& user = d_users[index];
        auto& [bits, modulation, constellation, codec] = *user.demapper;
        if (!codec || d_packets[index].status != Packet::Status::intact) {
            soften(index, detection.symbols[index], detection.variances[index]);
        } else if (!std::exchange(user.certain, true)) {
            d_bits.resize(bits);
            codec->encode(index, d_packets[index], d_bits);
            if (user.marked) {
                d_mark->write(index, d_packets[index].marked_rate, d_bits);
            }
            constellation.map(d_bits, d_beliefs.draft(index));
            d_beliefs.update(index, { 0 });
        }
    }
    return d_beliefs;
}

// A soft decision is correlated with the noise that it was made in, which would bias the channel.
// So only what the decision adds to the detector's output is kept, as in expectation propagation.
// That needs the decisions' mean slope, which is taken over symbols of about the same noise level.
void Decoder::soften(int user, Span<const Complex> symbols, const Variances& noise)
{
    const Span<Complex> means = d_beliefs.draft(user);
    std::copy(symbols.begin(), symbols.end(), means.begin());
    d_users[user].demapper->constellation.denoise(means, noise, d_users[user].decoding.extrinsic,
                                                  d_variances);
    struct Level {
        float count, posterior, noise; // sums
    };
    constexpr int levels = 64; // 1.5 dB each, from -72 dB up
    std::array<Level, levels> sums{};
    constexpr float per_neper = 2 / 0.693147F;
    d_levels.resize(noise.size());
    Eigen::ArrayXi::Map(d_levels.data(), array_of(noise).size()) =
        (array_of(noise).max(1e-30F).log() * per_neper + 48).max(0).min(levels - 1).cast<int>();
    for (std::size_t i = 0; i < noise.size(); ++i) {
        Level& sum = sums[d_levels[i]];
        sum = { sum.count + 1, sum.posterior + d_variances[i], sum.noise + noise[i] };
    }

    struct Update {
        float variance = 1, of_decision = 0, of_symbol = 0; // as if nothing were known
    };
    std::array<Update, levels> updates;
    for (int level = 0; level < levels; ++level) {
        const float posterior = sums[level].posterior / std::max(sums[level].count, 1.0F);
        const float slope = sums[level].posterior / std::max(sums[level].noise, 1e-12F);
        if (posterior + slope < 1) {
            updates[level] = { posterior / (1 - slope), 1 / (1 - slope), -slope / (1 - slope) };
        }
    }
    d_of_decisions.resize(noise.size());
    d_of_symbols.resize(noise.size());
    for (std::size_t i = 0; i < noise.size(); ++i) {
        const Update& update = updates[d_levels[i]];
        d_variances[i] = update.variance;
        d_of_decisions[i] = update.of_decision;
        d_of_symbols[i] = update.of_symbol;
    }
    scale_each(means, means.data(), d_of_decisions, Store::set);
    scale_each(means, symbols.data(), d_of_symbols, Store::add);
    d_beliefs.update(user, d_variances);
}

} // namespace gr::otfs::phy
