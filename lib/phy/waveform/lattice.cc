// SPDX-License-Identifier: GPL-3.0-or-later
#include "lattice.h"

#include "../math/gold_sequence.h"
#include "../math/stride.h"
#include "../math/vectors.h"

#include <array>
#include <mutex>

namespace gr::otfs::phy {
namespace {

constexpr std::uint32_t cover_seed = 0x30000;

} // namespace

std::shared_ptr<const Lattice> Lattice::of(const Frame& frame)
{
    static std::mutex mutex;
    static std::array<int, 6> latest_key;
    static std::shared_ptr<const Lattice> latest;
    const std::array<int, 6> key{ frame.delay_bins, frame.doppler_bins, frame.data_cells(),
                                  frame.users,      frame.pilot_delay,  frame.guard_delay };
    const std::lock_guard lock(mutex);
    if (!latest || key != latest_key) {
        latest = std::make_shared<Lattice>(frame);
        latest_key = key;
    }
    return latest;
}

Lattice::Lattice(const Frame& frame)
{
    const int width = frame.delay_bins;
    const int budget = frame.cells() - frame.data_cells();
    const auto teeth = [&] { return (width + spacing - 1) / spacing; };
    spacing = std::max(1, width / (frame.users * frame.pilot_delay + frame.guard_delay));
    while (teeth() > budget) {
        ++spacing;
    }
    for (int tooth = 0; tooth < teeth(); ++tooth) {
        subcarriers.push_back(tooth * spacing + (width - 1) % spacing / 2 - width / 2);
    }
    const int last = frame.doppler_bins - 1;
    const int count = std::min(frame.doppler_bins, budget / teeth());
    std::vector<bool> taken(frame.cells());
    for (int row = 0; row < count; ++row) {
        symbols.push_back(count > 1 ? (2 * row * last + count - 1) / (2 * count - 2) : last / 2);
        for (const int subcarrier : subcarriers) {
            taken[symbols.back() * width + wrap(subcarrier, width)] = true;
        }
    }
    const auto bits = gold_sequence(cover_seed, 2 * count * teeth());
    for (std::size_t i = 0; i < bits.size(); i += 2) {
        cover.emplace_back(std::complex<double>(1 - 2 * bits[i], 1 - 2 * bits[i + 1]) *
                           std::sqrt(0.5));
    }

    std::vector<int> free;
    for (int cell = 0; cell < frame.cells(); ++cell) {
        if (!taken[cell]) {
            free.push_back(cell);
        }
    }
    // The few cells that the pilots leave of their share stay empty.
    data_places = golden_places(static_cast<int>(free.size()));
    data_places.resize(frame.data_cells());
    for (int& place : data_places) {
        place = free[place];
    }
}

std::vector<Complex> Lattice::sequence(const Frame& frame, int user) const
{
    const double otfs_energy = frame.pilot_rows() * (frame.core_length() + frame.guard_delay);
    std::vector<Complex> values(subcarriers.size());
    fill_tone(values.data(), static_cast<int>(values.size()),
              std::sqrt(otfs_energy / static_cast<double>(cover.size())),
              -1.0 * user / frame.users);
    return values;
}

void Lattice::insert(const Frame& frame,
                     Span<const Complex> sequence,
                     Span<const Complex> data,
                     Span<Complex> cells) const
{
    std::fill(cells.begin(), cells.end(), Complex());
    const Complex* next = cover.data();
    for (const int symbol : symbols) {
        Complex* const row = &cells[std::size_t{ 1 } * symbol * frame.delay_bins];
        for (std::size_t tooth = 0; tooth < subcarriers.size(); ++tooth) {
            const int subcarrier = subcarriers[tooth];
            row[subcarrier < 0 ? subcarrier + frame.delay_bins : subcarrier] =
                *next++ * sequence[tooth];
        }
    }
    for (std::size_t i = 0; i < data_places.size(); ++i) {
        cells[data_places[i]] = data[i];
    }
}

} // namespace gr::otfs::phy
