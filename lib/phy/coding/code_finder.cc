// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/phy/code_finder.h>

#include <stdexcept>

namespace gr::otfs::phy {
namespace {

constexpr std::uint64_t longest_pause = 64; // packets; a search costs about as much as a frame
constexpr std::uint64_t usual_fade = 8;     // packets that a link which has worked may well lose

} // namespace

CodeFinder::CodeFinder(const Frame& frame, Code expected)
    : d_frame(frame.validated()), d_expected(expected), d_users(frame.users)
{
}

bool CodeFinder::count(int user, bool delivered)
{
    User& own = d_users.at(user);
    if (delivered) {
        own = { 0, true, {} };
        return false;
    }
    const std::uint64_t run = ++own.failures;
    const bool due = (run & (run - 1)) == 0 || run % longest_pause == 0;
    return due && (!own.delivered || run >= usual_fade);
}

void CodeFinder::search(int user, Span<const Complex> symbols, const Noise& noise)
{
    std::vector<float> ratios(d_frame.bits_per_user());
    Constellation(d_frame.modulation).soft_bits(symbols, noise, ratios);
    for (std::size_t index = 0; index < d_codecs.size(); ++index) {
        const auto code = static_cast<Code>(index);
        if (code == d_expected) {
            continue;
        }
        try {
            if (!d_codecs[index]) {
                d_codecs[index] = std::make_unique<PacketCodec>(d_frame, code);
            }
        } catch (const std::invalid_argument&) {
            continue; // this frame is too small for that code
        }
        Decoding decoding;
        if (d_codecs[index]->decode(user, ratios, decoding).status != Packet::Status::damaged) {
            d_users.at(user).heard = code;
            return;
        }
    }
}

} // namespace gr::otfs::phy
