// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/api.h>
#include <gnuradio/otfs/phy/span.h>

#include <cstdint>
#include <memory>

namespace gr::otfs::phy {

/*!
 * \brief One block of the LDPC code of 3GPP TS 38.212, with rate matching and the bit interleaver.
 *
 * The redundancy version is 0, and there is no CRC. A bit takes one byte, and ratios are
 * log(P(1) / P(0)). A ratio that is NaN counts as 0.
 */
class OTFS_API LdpcCode
{
public:
    LdpcCode(int message_bits, int sent_bits, int bits_per_symbol);
    ~LdpcCode();

    int message_bits() const;
    int sent_bits() const;
    int base_graph() const;
    int lifting() const;

    void encode(Span<const std::uint8_t> message, Span<std::uint8_t> sent);

    //! Returns whether every parity check holds. Ratios at a wrong scale get a second try.
    bool decode(Span<const float> ratios, Span<std::uint8_t> message);

    //! For true ratios. Also writes what the code tells of each sent bit, beside its own ratio.
    bool decode(Span<const float> ratios, Span<std::uint8_t> message, Span<float> extrinsic);

    //! That in two steps, of which the second is optional, and may follow the first only once.
    bool decode_true(Span<const float> ratios, Span<std::uint8_t> message);
    void write_extrinsic(Span<float> extrinsic);

private:
    class State;
    std::unique_ptr<State> d_state;
};

} // namespace gr::otfs::phy
