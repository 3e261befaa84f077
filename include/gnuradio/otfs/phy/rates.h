// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/phy/constellation.h>
#include <gnuradio/otfs/phy/packet.h>

#include <optional>

namespace gr::otfs::phy {

constexpr const char* name_of(Modulation modulation)
{
    constexpr std::array<const char*, 4> names{ "qpsk", "16qam", "64qam", "256qam" };
    return names.at(static_cast<std::size_t>(modulation) / 2 - 1);
}

//! How one user sends in one frame.
struct Rate {
    Modulation modulation;
    std::optional<Code> code; //!< without one, there are bits and no packet
};

//! What a sender with Code::automatic chooses from, slowest first. A mark holds the index.
constexpr std::array<Rate, 15> marked_rates{ {
    { Modulation::qpsk, Code::ldpc_1_3 },
    { Modulation::qpsk, Code::ldpc_1_2 },
    { Modulation::qpsk, Code::ldpc_2_3 },
    { Modulation::qpsk, Code::ldpc_3_4 },
    { Modulation::qpsk, Code::ldpc_5_6 },
    { Modulation::qam16, Code::ldpc_1_2 },
    { Modulation::qam16, Code::ldpc_2_3 },
    { Modulation::qam16, Code::ldpc_3_4 },
    { Modulation::qam16, Code::ldpc_5_6 },
    { Modulation::qam64, Code::ldpc_2_3 },
    { Modulation::qam64, Code::ldpc_3_4 },
    { Modulation::qam64, Code::ldpc_5_6 },
    { Modulation::qam256, Code::ldpc_2_3 },
    { Modulation::qam256, Code::ldpc_3_4 },
    { Modulation::qam256, Code::ldpc_5_6 },
} };

/*!
 * \brief The few symbols by which a packet says its own rate. See docs/packet-format.md.
 *
 * They take the place of coded bits. They are points of the packet's own constellation, and their
 * signs can be read without knowing which that is. `rate` is an index into marked_rates.
 */
class OTFS_API RateMark
{
public:
    explicit RateMark(const Frame& frame);

    //! The likeliest rate of a user's data_cells() equalised symbols.
    int read(int user, Span<const Complex> symbols, const Noise& noise) const;

    //! Overwrites its places among a frame's bits.
    void write(int user, int rate, Span<std::uint8_t> bits) const;

    //! The same among ratios log(P(1) / P(0)), with that magnitude. 0 erases them.
    void write(int user, int rate, Span<float> ratios, float magnitude) const;

private:
    template <typename Put>
    void for_each_bit(int user, int rate, std::size_t bits, const Put& put) const;
    bool sign_bit(int user, int rate, int chip) const;
    std::size_t place(int symbol) const;

    std::size_t d_symbols;
    std::vector<std::vector<std::uint8_t>> d_scramblers; // of each user
};

} // namespace gr::otfs::phy
