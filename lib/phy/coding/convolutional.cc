// SPDX-License-Identifier: GPL-3.0-or-later
// The convolutional code and its absence, which share an interleaver.
#include "../math/stride.h"
#include "channel_code.h"

#include <volk/volk.h>

#include <array>
#include <bitset>

namespace gr::otfs::phy {
namespace {

constexpr int memory = 6; // of the convolutional code, in bits
constexpr int states = 1 << memory;
constexpr std::array<int, 2> polynomials{ 109, 79 };

//! The two coded bits for each content of the shift register, whose newest bit is the lowest.
const auto& coded_pairs()
{
    static const auto pairs = [] {
        std::array<std::array<std::uint8_t, 2>, std::size_t{ 2 } * states> made{};
        for (std::size_t bits = 0; bits < made.size(); ++bits) {
            for (const int output : { 0, 1 }) {
                made[bits][output] =
                    std::bitset<memory + 1>(bits & polynomials[output]).count() % 2;
            }
        }
        return made;
    }();
    return pairs;
}

//! The Viterbi algorithm, from and to the state of zeros. VOLK makes the forward pass.
class Viterbi
{
public:
    explicit Viterbi(std::size_t bits) : d_decisions((bits + memory + 3) / 4)
    {
        for (std::size_t butterfly = 0; butterfly < states / 2; ++butterfly) {
            const auto& pair = coded_pairs()[2 * butterfly];
            d_branches[butterfly] = 255 * pair[0];
            d_branches[butterfly + states / 2] = 255 * pair[1];
        }
    }

    //! Takes two levels, from 0 to 255, for each bit and for each of the tail's.
    void decode(std::uint8_t* levels, Bytes& bits)
    {
        d_metrics.fill(63);
        d_metrics[0] = 0;
        std::fill(d_decisions.begin(), d_decisions.end(), FourSteps{});
        volk_8u_x4_conv_k7_r2_8u(d_next_metrics.data(), d_metrics.data(), levels,
                                 reinterpret_cast<std::uint8_t*>(d_decisions.data()), bits.size(),
                                 memory, d_branches.data());
        // A step's decision at a state is the bit that has just left the register.
        const auto* steps = reinterpret_cast<const std::uint64_t*>(d_decisions.data()) + memory;
        std::uint8_t* const out = bits.data();
        std::uint64_t state = 0;
        for (std::size_t place = bits.size(); place-- > 0;) {
            const std::uint64_t bit = (steps[place] >> state) & 1U;
            out[place] = bit;
            state = (state >> 1U) | (bit << (memory - 1U));
        }
    }

private:
    struct alignas(32) FourSteps {
        std::array<std::uint64_t, 4> decisions;
    };

    // VOLK's vector code needs them aligned.
    alignas(32) std::array<std::uint8_t, states> d_branches{};
    alignas(32) std::array<std::uint8_t, states> d_metrics{};
    alignas(32) std::array<std::uint8_t, states> d_next_metrics{};
    std::vector<FourSteps> d_decisions;
};

class Interleaver
{
public:
    explicit Interleaver(int count) : d_places(golden_places(count)) {}

    void spread(const std::uint8_t* coded, std::uint8_t* sent) const
    {
        for (const int place : d_places) {
            sent[place] = *coded++;
        }
    }

    template <typename T, typename Convert>
    void gather(const T* sent, Bytes& coded, const Convert& convert) const
    {
        std::transform(d_places.begin(), d_places.end(), coded.begin(),
                       [=](int place) { return convert(sent[place]); });
    }

private:
    std::vector<int> d_places;
};

class NoCode final : public ChannelCode
{
public:
    explicit NoCode(int bits) : d_interleaver(bits), d_plain(bits) {}

    int message_bytes() const override { return static_cast<int>(d_plain.size() / 8); }

    void encode(const Bytes& message, Span<std::uint8_t> bits) override
    {
        std::fill(d_plain.begin(), d_plain.end(), 0);
        unpack(message, d_plain.data());
        d_interleaver.spread(d_plain.data(), bits.data());
    }

    bool decode(Span<const float> ratios, const Check& check, Decoding& decoding) override
    {
        d_interleaver.gather(ratios.data(), d_plain,
                             [](float ratio) { return !std::signbit(ratio); });
        pack(d_plain.data(), decoding.message);
        return check(decoding.message);
    }

private:
    Interleaver d_interleaver;
    Bytes d_plain;
};

//! The Viterbi decoder gives no soft bits, so the loop gains from whole packets alone.
class ConvolutionalCode final : public ChannelCode
{
public:
    explicit ConvolutionalCode(int bits)
        : d_interleaver(bits),
          d_plain(std::max(0, bits / 2 - memory) / 8 * std::size_t{ 8 }),
          d_coded(bits),
          d_levels(bits),
          d_viterbi(d_plain.size())
    {
    }

    int message_bytes() const override { return static_cast<int>(d_plain.size() / 8); }

    void encode(const Bytes& message, Span<std::uint8_t> bits) override
    {
        std::fill(d_coded.begin(), d_coded.end(), 0);
        unpack(message, d_plain.data());
        const auto& pairs = coded_pairs();
        std::uint8_t* coded = d_coded.data();
        std::size_t latest = 0;
        const auto shift_in = [&](std::uint8_t bit) {
            latest = (2 * latest + bit) % pairs.size();
            coded = std::copy_n(pairs[latest].data(), 2, coded);
        };
        std::for_each(d_plain.begin(), d_plain.end(), shift_in);
        for (int tail = 0; tail < memory; ++tail) {
            shift_in(0);
        }
        d_interleaver.spread(d_coded.data(), bits.data());
    }

    bool decode(Span<const float> ratios, const Check& check, Decoding& decoding) override
    {
        // The decoder's 8-bit path metrics saturate. This loses the fewest packets, from QPSK to
        // 64-QAM.
        constexpr double mean_level = 56;
        volk_32f_s32f_convert_8i(reinterpret_cast<std::int8_t*>(d_levels.data()), ratios.data(),
                                 factor_for_mean(ratios, mean_level), ratios.size());
        d_interleaver.gather(d_levels.data(), d_coded,
                             [](std::uint8_t level) { return level ^ 128U; });
        pack(invert(), decoding.message, 2);
        if (check(decoding.message)) {
            return true;
        }
        d_viterbi.decode(d_coded.data(), d_plain);
        pack(d_plain.data(), decoding.message);
        return check(decoding.message);
    }

private:
    /*!
     * Undoes the code on hard decisions, which leaves the packet's bits in every second place.
     * At a high SNR none is wrong, and this spares the Viterbi decoder, at a twentieth of its cost.
     */
    const std::uint8_t* invert()
    {
        // (D^2 + D^4) times the first polynomial and (1 + D + ... + D^4) times the second sum to 1.
        constexpr std::array<int, 7> lags{ 4, 8, -1, 1, 3, 5, 7 };
        const auto count = static_cast<int>(2 * d_plain.size());
        std::uint8_t* const sums = d_levels.data();
        std::fill_n(sums, count, 0);
        for (const int lag : lags) {
            const int first = std::max(lag, 0);
            std::transform(
                sums + first, sums + count, d_coded.data() + first - lag, sums + first,
                [](std::uint8_t sum, std::uint8_t level) { return sum ^ (level >> 7U); });
        }
        return sums;
    }

    Interleaver d_interleaver;
    Bytes d_plain;
    Bytes d_coded;  // bits, or levels from 0 to 255
    Bytes d_levels; // in the order in which they were sent
    Viterbi d_viterbi;
};

} // namespace

std::unique_ptr<ChannelCode> make_no_code(int bits) { return std::make_unique<NoCode>(bits); }

std::unique_ptr<ChannelCode> make_convolutional_code(int bits)
{
    return std::make_unique<ConvolutionalCode>(bits);
}

} // namespace gr::otfs::phy
