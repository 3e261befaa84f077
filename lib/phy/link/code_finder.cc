// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/phy/code_finder.h>

#include "decoder.h"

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
    if (!d_decoder) {
        d_decoder = std::make_shared<Decoder>(d_frame);
    }
    std::vector<Complex> own(symbols.begin(), symbols.end());
    Detection detection{ Outputs(d_frame.users) };
    for (int other = 0; other < d_frame.users; ++other) {
        detection.set_absent(other);
    }
    detection.symbols.at(user) = own;
    for (std::size_t index = 0; index < code_names.size(); ++index) {
        const auto code = static_cast<Code>(index);
        if (code == d_expected) {
            continue;
        }
        try {
            d_decoder->start(std::vector<Rate>(d_frame.users, { d_frame.modulation, code }));
        } catch (const std::invalid_argument&) {
            continue; // this frame is too small for that code
        }
        detection.variances[user] = variances_of(noise);
        d_decoder->decode(detection);
        if (d_decoder->delivered(user)) {
            d_users[user].heard = code;
            return;
        }
    }
}

} // namespace gr::otfs::phy
