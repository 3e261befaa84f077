// SPDX-License-Identifier: GPL-3.0-or-later
#include "feedback.h"

#include "../math/vectors.h"

#include <cstring>

namespace gr::otfs::phy {

Feedback::Feedback(const Frame& frame, std::optional<Code> code)
    : d_frame(frame), d_constellation(frame.modulation), d_decodings(frame.users)
{
    if (code) {
        d_codec.emplace(frame, *code);
        d_ratios.resize(frame.bits_per_user());
        d_bits.resize(frame.bits_per_user());
    }
}

void Feedback::reset()
{
    d_packets.assign(d_codec ? d_frame.users : 0, {});
    d_certain.assign(d_frame.users, false);
    for (Decoding& decoding : d_decodings) {
        decoding.known_blocks.clear();
        decoding.extrinsic.clear();
    }
}

bool Feedback::decode(const Outputs& symbols,
                      const std::vector<double>& variances,
                      const SymbolVariances& each)
{
    if (!d_codec) {
        return false;
    }
    bool all = true;
    for (int user = 0; user < d_frame.users; ++user) {
        if (!decoded(user) && std::isfinite(variances[user])) {
            d_constellation.soft_bits(symbols[user], { variances[user], each[user] }, d_ratios);
            d_packets[user] = d_codec->decode(user, d_ratios, d_decodings[user]);
            all = all && decoded(user);
        }
    }
    return all;
}

std::vector<int> Feedback::lost_blocks() const
{
    std::vector<int> counts;
    for (int user = 0; d_codec && user < d_frame.users; ++user) {
        const auto& known = d_decodings[user].known_blocks;
        counts.push_back(d_codec->blocks() -
                         static_cast<int>(std::count(known.begin(), known.end(), true)));
    }
    return counts;
}

bool Feedback::hopeful(const std::vector<double>& bounds) const
{
    if (!d_codec) {
        return true;
    }
    const double rate = 8.0 * d_codec->payload_bytes() / d_frame.data_cells();
    for (int user = 0; user < d_frame.users; ++user) {
        if (!decoded(user) && bounds[user] > 0 && std::log2(1 + 1 / bounds[user]) > rate) {
            return true; // no code does better than Shannon's limit
        }
    }
    return false;
}

const Beliefs& Feedback::believe(const Outputs& symbols,
                                 const std::vector<double>& variances,
                                 const SymbolVariances& each,
                                 CellMapper& mapper)
{
    d_symbols.resize(d_frame.data_cells());
    d_beliefs.means = d_means.reshape(d_frame.users, d_frame.cells());
    d_beliefs.variances.resize(d_frame.users);
    d_beliefs.each.resize(mapper.places().size() > 0 ? d_frame.users : 0);
    for (int user = 0; user < d_frame.users; ++user) {
        if (d_certain[user]) {
            continue;
        }
        if (d_codec && d_packets[user].status == Packet::Status::intact) {
            d_codec->encode(user, d_packets[user], d_bits);
            d_constellation.map(d_bits, d_symbols);
            d_beliefs.variances[user] = 0;
            d_certain[user] = true;
            if (!d_beliefs.each.empty()) {
                d_beliefs.each[user].clear();
            }
        } else if (!each[user].empty()) {
            d_beliefs.variances[user] = soften_each(user, symbols[user], each[user]);
        } else {
            d_beliefs.variances[user] = soften(user, symbols[user], variances[user]);
        }
        mapper.to_cells(user, d_symbols, d_means[user]);
    }
    return d_beliefs;
}

// A soft decision leans toward the noise that it was made in, which would pull the channel along.
// So only what the decision adds to the equaliser's output is kept, as in expectation
// propagation. That part and its error are uncorrelated with each other and with the noise.
double Feedback::soften(int user, Span<const Complex> symbols, double variance)
{
    const View decided = view_of(d_symbols.data(), 1, d_frame.data_cells());
    const ConstView equalised = view_of(symbols.data(), 1, decided.cols);
    copy(equalised, decided);
    const double left = d_constellation.denoise(d_symbols, variance, d_decodings[user].extrinsic);
    const double slope = left / std::max(variance, 1e-12); // of a decision against its input
    if (!(left + slope < 1)) {
        clear(decided);
        return 1;
    }
    scale(decided, equalised, static_cast<float>(slope), Store::subtract);
    scale(decided, decided, static_cast<float>(1 / (1 - slope)));
    return left / (1 - slope);
}

// The same, for each class of symbols whose noise lies within about 1.5 dB.
double Feedback::soften_each(int user, Span<const Complex> symbols, Span<const float> variances)
{
    struct Class {
        float count, doubt, noise; // sums; and then the belief's variance, and its slope
    };
    std::array<Class, 1024> classes{};
    const auto class_of = [&](std::size_t i) -> Class& {
        std::uint32_t bits = 0;
        std::memcpy(&bits, &variances[i], sizeof bits);
        return classes[bits >> 22U]; // the sign, the exponent and one more bit
    };
    std::copy(symbols.begin(), symbols.end(), d_symbols.begin());
    d_doubts.resize(symbols.size());
    d_constellation.denoise(d_symbols, { 0, variances }, d_decodings[user].extrinsic, d_doubts);
    for (std::size_t i = 0; i < symbols.size(); ++i) {
        Class& own = class_of(i);
        own = { own.count + 1, own.doubt + d_doubts[i].real() + d_doubts[i].imag(),
                own.noise + variances[i] };
    }
    double sum = 0;
    for (Class& own : classes) {
        const float left = own.doubt / std::max(own.count, 1.0F);
        const float slope = own.doubt / std::max(own.noise, 1e-12F);
        own = left + slope < 1 ? Class{ own.count, left / (1 - slope), slope }
                               : Class{ own.count, 1, 1 };
        sum += own.count * own.doubt;
    }
    std::vector<float>& beliefs = d_beliefs.each[user];
    beliefs.resize(symbols.size());
    for (std::size_t i = 0; i < symbols.size(); ++i) {
        const auto [count, variance, slope] = class_of(i);
        d_symbols[i] = slope < 1 ? (d_symbols[i] - slope * symbols[i]) / (1 - slope) : Complex();
        beliefs[i] = variance;
    }
    return sum / static_cast<double>(symbols.size());
}

} // namespace gr::otfs::phy
