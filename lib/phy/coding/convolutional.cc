// SPDX-License-Identifier: GPL-3.0-or-later
// The convolutional code and its absence, which share an interleaver.
#include "../math/stride.h"
#include "channel_code.h"

#include <gnuradio/fec/cc_decoder.h>
#include <gnuradio/fec/cc_encoder.h>
#include <volk/volk.h>

#include <array>

namespace gr::otfs::phy {
namespace {

constexpr int constraint_length = 7;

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

//! gr-fec's Viterbi decoder gives no soft bits, so the loop gains from whole packets alone.
class ConvolutionalCode final : public ChannelCode
{
public:
    explicit ConvolutionalCode(int bits)
        : d_interleaver(bits),
          d_plain(std::max(0, bits / 2 - (constraint_length - 1)) / 8 * std::size_t{ 8 }),
          d_coded(bits),
          d_levels(bits)
    {
        const std::vector<int> polynomials{ 109, 79 };
        const int size = std::max(8, static_cast<int>(d_plain.size()));
        d_encoder =
            fec::code::cc_encoder::make(size, constraint_length, 2, polynomials, 0, CC_TERMINATED);
        d_decoder = fec::code::cc_decoder::make(size, constraint_length, 2, polynomials, 0, 0,
                                                CC_TERMINATED);
    }

    int message_bytes() const override { return static_cast<int>(d_plain.size() / 8); }

    void encode(const Bytes& message, Span<std::uint8_t> bits) override
    {
        std::fill(d_coded.begin(), d_coded.end(), 0);
        unpack(message, d_plain.data());
        d_encoder->generic_work(d_plain.data(), d_coded.data());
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
        d_decoder->generic_work(d_coded.data(), d_plain.data());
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
    fec::generic_encoder::sptr d_encoder;
    fec::generic_decoder::sptr d_decoder;
};

} // namespace

std::unique_ptr<ChannelCode> make_no_code(int bits) { return std::make_unique<NoCode>(bits); }

std::unique_ptr<ChannelCode> make_convolutional_code(int bits)
{
    return std::make_unique<ConvolutionalCode>(bits);
}

} // namespace gr::otfs::phy
