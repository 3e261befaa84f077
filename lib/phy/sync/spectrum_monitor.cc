// SPDX-License-Identifier: GPL-3.0-or-later
#include "spectrum_monitor.h"

#include "../math/vectors.h"
#include "history.h"

#include <gnuradio/otfs/phy/kaiser.h>

namespace gr::otfs::phy::sync {
namespace {

constexpr double window_beta = 9;    // side lobes 66 dB down
constexpr int main_lobe = 3;         // bins to each side
constexpr float least_line = 100;    // times the level of the band's weaker parts
constexpr float least_neighbour = 4; // its density, over the band's median

int piece_length(const Frame& frame)
{
    int length = 512;
    while (length < std::min(2 * frame.fft_length, 8192)) {
        length *= 2;
    }
    return length;
}

} // namespace

SpectrumMonitor::SpectrumMonitor(const Frame& frame, int antennas)
    : d_length(piece_length(frame)),
      d_band(std::max(1, d_length * frame.delay_bins / frame.fft_length)),
      d_group(std::max({ 1, d_band / 32, 2 * frame.users * d_band / frame.delay_bins })),
      d_fft(d_length, Direction::forward),
      d_window(1, d_length),
      d_work(3, d_length),
      d_power(d_length, antennas)
{
    for (int i = 0; i < d_length; ++i) {
        d_window[0][i] = static_cast<float>(
            kaiser_sinc(i - (d_length - 1) / 2.0, d_length / 2.0, window_beta, 0));
    }
    // The bins then add up to the samples' power.
    scale(d_window, d_window, static_cast<float>(1 / std::sqrt(d_length * energy(d_window))));
    d_spectrum.dc.resize(antennas);
    d_spectrum.powers.resize(antennas);
}

const Spectrum& SpectrumMonitor::survey(ConstView samples, double offset)
{
    const int lowest = static_cast<int>(std::lround(offset * d_length)) - d_band / 2;
    d_lines.setZero(d_length);
    d_spectrum.lines.setZero(d_length);
    d_spectrum.beyond.setZero(d_length);
    d_spectrum.neighbours = {};
    for (int antenna = 0; antenna < samples.rows; ++antenna) {
        transform(samples.row(antenna), antenna, lowest);
        examine(antenna, lowest);
    }
    if (d_lines.any()) {
        for (int bin = 0; bin < d_length; ++bin) {
            for (int near = -main_lobe; near <= main_lobe && d_lines(bin); ++near) {
                d_spectrum.lines(wrap(lowest + bin + near, d_length)) = true;
                d_power.row(wrap(bin + near, d_length)) = 0;
            }
        }
    }
    for (int antenna = 0; antenna < samples.rows; ++antenna) {
        d_spectrum.powers[antenna] = d_power.col(antenna).head(d_band).sum();
    }
    for (Spectrum::Neighbour& neighbour : d_spectrum.neighbours) {
        neighbour.frequency /= std::max(neighbour.power, 1e-300);
        neighbour.power /= samples.rows;
    }
    // One at half the sample rate leaks round to the other side.
    auto& [below, above] = d_spectrum.neighbours;
    Spectrum::Neighbour& weaker = below.power < above.power ? below : above;
    if ((0.5 - std::abs(weaker.frequency)) * d_length < main_lobe) {
        weaker = {};
    }
    return d_spectrum;
}

double SpectrumMonitor::glance(ConstView samples, std::vector<Complex>& dc) const
{
    dc.assign(samples.rows, 0);
    double loudest = 0;
    for (int first = 0; first < samples.cols; first += d_length) {
        const ConstView piece = samples.columns(first, std::min(d_length, samples.cols - first));
        double varying = 0;
        for (int antenna = 0; antenna < samples.rows; ++antenna) {
            const Complex sum = sum_of(piece.row(antenna));
            dc[antenna] += sum / static_cast<float>(samples.cols);
            varying +=
                energy(piece.row(antenna)) - std::norm(std::complex<double>(sum)) / piece.cols;
        }
        loudest = std::max(loudest, varying);
    }
    return loudest;
}

void SpectrumMonitor::transform(ConstView row, int antenna, int lowest)
{
    const int pieces = (row.cols + d_length - 1) / d_length;
    const int looks = std::max(1, pieces / pieces_a_look);
    std::vector<std::pair<double, int>> loudest(looks); // each one's energy and first sample
    std::complex<double> total;
    for (int piece = 0; piece < pieces; ++piece) {
        const int first = piece * d_length;
        const int count = std::min(d_length, row.cols - first);
        const Complex sum = sum_of(row.columns(first, count));
        total += sum;
        const double varying =
            energy(row.columns(first, count)) - std::norm(std::complex<double>(sum)) / count;
        auto& best = loudest[piece * looks / pieces];
        best = std::max(best, { std::abs(varying), std::min(first, row.cols - d_length) });
    }
    const Complex dc = d_spectrum.dc[antenna] = Complex(total / static_cast<double>(row.cols));

    auto power = d_power.col(antenna).setZero();
    const int turned = wrap(lowest, d_length);
    for (const auto& [level, first] : loudest) {
        remove_dc(d_work.row(0), row.columns(first, d_length), dc);
        simd().multiply(d_work[0], d_window, d_work.row(0), Store::set);
        d_fft(d_work[0], d_work[1]);
        simd().multiply_conjugate(d_work[2], d_work.row(1), d_work.row(1), Store::set);
        const Eigen::Map<const Eigen::ArrayXcf> bins(d_work[2], d_length);
        power.head(d_length - turned) += bins.tail(d_length - turned).real();
        power.tail(turned) += bins.head(turned).real();
    }
    power /= static_cast<float>(looks);
}

void SpectrumMonitor::examine(int antenna, int lowest)
{
    const auto power = d_power.col(antenna);
    std::vector<float> levels(d_band / d_group);
    for (std::size_t i = 0; i < levels.size(); ++i) {
        levels[i] = power.segment(static_cast<Eigen::Index>(i) * d_group, d_group).mean();
    }
    std::sort(levels.begin(), levels.end());
    const float line = least_line * levels[levels.size() / 4];
    if (power.head(d_band).maxCoeff() > line) {
        d_lines.head(d_band) = d_lines.head(d_band) || power.head(d_band) > line;
    }

    const int width = (d_length - d_band) / 2;
    const int clear_width = width - main_lobe; // the band itself leaks into the rest
    for (int side = 0; side < 2 && clear_width > 0; ++side) {
        const int first = side == 0 ? d_length - width : d_band + main_lobe;
        const auto outside = power.segment(first, clear_width);
        // A narrow margin could be filled by a user's own carrier offset.
        const auto bins = static_cast<float>(std::max(clear_width, d_band / 8));
        if (outside.sum() <= least_neighbour * levels[levels.size() / 2] * bins) {
            continue;
        }
        Spectrum::Neighbour& neighbour = d_spectrum.neighbours[side];
        for (int i = 0; i < clear_width; ++i) {
            neighbour.power += outside(i);
            neighbour.frequency +=
                outside(i) * (lowest + first + i - (side == 0 ? d_length : 0.0)) / d_length;
        }
        // It reaches past the middle, since a neighbour may straddle half the sample rate.
        for (int i = 1; i < std::min(width + 2 * main_lobe, 2 * width - 1); ++i) {
            d_spectrum.beyond(wrap(side == 0 ? lowest - 1 - i : lowest + d_band + i, d_length)) =
                true;
        }
    }
}

} // namespace gr::otfs::phy::sync
