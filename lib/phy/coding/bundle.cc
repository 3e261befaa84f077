// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/phy/bundle.h>

#include "../math/checks.h"

#include <algorithm>

namespace gr::otfs::phy {
namespace {

constexpr std::size_t piece_header_bytes = 3;
constexpr std::size_t begins = 1U << 23U;
constexpr std::size_t ends = 1U << 22U;

} // namespace

void Bundler::add(Span<const std::uint8_t> pdu)
{
    require_range<std::size_t>("a PDU's bytes", pdu.size(), 0, longest_bundled_pdu);
    d_waiting.emplace_back(pdu.begin(), pdu.end());
    d_bytes += piece_header_bytes + pdu.size();
}

std::vector<std::uint8_t> Bundler::take(std::size_t room)
{
    std::vector<std::uint8_t> bundle;
    while (!d_waiting.empty() && bundle.size() + piece_header_bytes < room) {
        const Span<const std::uint8_t> rest(d_waiting.front().data() + d_taken,
                                            d_waiting.front().size() - d_taken);
        const std::size_t size = std::min(rest.size(), room - bundle.size() - piece_header_bytes);
        const std::size_t header =
            size | (d_taken == 0 ? begins : 0) | (size == rest.size() ? ends : 0);
        for (const unsigned shift : { 16U, 8U, 0U }) {
            bundle.push_back(static_cast<std::uint8_t>(header >> shift));
        }
        bundle.insert(bundle.end(), rest.begin(), rest.begin() + size);
        d_taken += size;
        d_bytes -= size;
        if (size == rest.size()) {
            d_waiting.pop_front();
            d_taken = 0;
            d_bytes -= piece_header_bytes;
        }
    }
    return bundle;
}

std::vector<std::vector<std::uint8_t>> Unbundler::take(std::uint32_t sequence,
                                                       Span<const std::uint8_t> bundle)
{
    d_joining = d_joining && sequence == d_next;
    d_next = sequence + 1;
    std::vector<std::vector<std::uint8_t>> whole;
    for (std::size_t place = 0; place + piece_header_bytes <= bundle.size();) {
        std::size_t header = 0;
        for (std::size_t i = 0; i < piece_header_bytes; ++i) {
            header = header << 8U | bundle[place++];
        }
        const std::size_t size = header % ends;
        if ((header & begins) != 0) {
            d_joining = true;
            d_pdu.clear();
        }
        d_joining = d_joining && place + size <= bundle.size() &&
                    d_pdu.size() + size <= longest_bundled_pdu;
        if (d_joining) {
            d_pdu.insert(d_pdu.end(), bundle.begin() + place, bundle.begin() + place + size);
            if ((header & ends) != 0) {
                whole.emplace_back().swap(d_pdu);
                d_joining = false;
            }
        }
        place += size;
    }
    return whole;
}

} // namespace gr::otfs::phy
