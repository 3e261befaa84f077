// SPDX-License-Identifier: GPL-3.0-or-later
#include "ofdm.h"

#include "../math/vectors.h"

namespace gr::otfs::phy {

Ofdm::Ofdm(const Frame& frame)
    : d_frame(frame),
      d_cells(frame.delay_bins),
      d_length(frame.fft_length),
      d_prefix(frame.prefix_samples()),
      d_forward(d_length, Direction::forward),
      d_inverse(d_length, Direction::inverse),
      d_padded(1, d_length),
      d_spectrum(1, d_length),
      d_symbol(1, d_length)
{
}

void Ofdm::to_time(const Complex* cells, Complex* samples)
{
    if (d_length != d_cells) {
        const int negative = d_cells / 2;
        std::copy_n(cells, d_cells - negative, d_padded[0]);
        std::copy_n(cells + d_cells - negative, negative, d_padded[0] + d_length - negative);
        cells = d_padded[0];
    }
    d_inverse(cells, samples);
}

void Ofdm::to_cells(const Complex* samples, Complex* cells)
{
    if (d_length == d_cells) {
        d_forward(samples, cells);
        return;
    }
    const int negative = d_cells / 2;
    d_forward(samples, d_spectrum[0]);
    std::copy_n(d_spectrum[0], d_cells - negative, cells);
    std::copy_n(d_spectrum[0] + d_length - negative, negative, cells + d_cells - negative);
}

void Ofdm::to_cells(const Complex* samples, ConstView factors, Complex* cells)
{
    const int negative = d_cells / 2;
    const int others = d_cells - negative;
    prefetch(cells, d_cells);
    d_forward(samples, d_spectrum[0]);
    simd().multiply(cells, factors.columns(0, others), d_spectrum.columns(0, others), Store::set);
    simd().multiply(cells + others, factors.columns(others, negative),
                    d_spectrum.columns(d_length - negative, negative), Store::set);
}

void Ofdm::modulate_body(const Complex* cells, Complex* body)
{
    to_time(cells, body);
    simd().scale(body, body, d_length, static_cast<float>(1 / std::sqrt(d_cells)), Store::set);
}

void Ofdm::modulate(ConstView cells, Complex* samples)
{
    const auto symbols = view_of(samples, cells.rows, d_prefix + d_length);
    for (int n = 0; n < cells.rows; ++n) {
        modulate_body(cells[n], symbols[n] + d_prefix);
        std::copy_n(symbols[n] + d_length, d_prefix, symbols[n]);
    }
}

void Ofdm::modulate_frame(ConstView cells, Complex* samples)
{
    if (d_frame.prefix == Prefix::cp) {
        modulate(cells, samples);
        return;
    }
    for (int n = 0; n < cells.rows; ++n) {
        modulate_body(cells[n], samples + d_frame.symbol_start(n));
    }
    const int prefix = d_frame.symbol_start(0);
    std::copy_n(samples + d_frame.samples() - prefix, prefix, samples);
}

void Ofdm::demodulate_frame(const Complex* samples, View cells)
{
    const auto gain = static_cast<float>(std::sqrt(d_cells) / d_length);
    for (int n = 0; n < cells.rows; ++n) {
        // FFTW's strides defeat the prefetcher, so it works on copies that are in the cache.
        scale(d_symbol.row(0), view_of(samples + d_frame.symbol_start(n), 1, d_length), gain);
        prefetch(cells[n], d_cells);
        prefetch(samples + d_frame.symbol_start(std::min(n + 1, cells.rows - 1)), d_length);
        to_cells(d_symbol[0], cells[n]);
    }
}

} // namespace gr::otfs::phy
