// SPDX-License-Identifier: GPL-3.0-or-later
#include "grid_dictionary.h"

#include "../math/legendre.h"
#include "../math/vectors.h"

#include <array>
#include <memory>

namespace gr::otfs::phy {
namespace {

constexpr int polynomials = 10; // follow a sequence over one bin of delay, to single precision

//! Correlates with every shift of each user's sequence at once, through the FFT.
class FastCorrelator
{
public:
    //! `first` is the first shift, against the first column of the signals.
    FastCorrelator(ConstView sequences, int length, double first, int count)
        : d_count(count),
          d_forward(length, Direction::forward),
          d_inverse(length, Direction::inverse),
          d_filters(sequences.rows, length),
          d_work(4, length)
    {
        fill_delay_phases(d_work[spectrum], length, first, 1.0 / length);
        for (int user = 0; user < sequences.rows; ++user) {
            std::copy_n(sequences[user], sequences.cols, d_work[padded]);
            d_forward(d_work[padded], d_filters[user]);
            simd().multiply(d_filters[user], d_work.row(spectrum), d_filters.row(user), Store::set);
        }
        clear(d_work);
    }

    void operator()(ConstView signals, View correlations)
    {
        for (int row = 0; row < signals.rows; ++row) {
            std::copy_n(signals[row], signals.cols, d_work[padded]);
            d_forward(d_work[padded], d_work[spectrum]);
            for (int user = 0; user < d_filters.rows; ++user) {
                simd().multiply_conjugate(d_work[filtered], d_filters.row(user),
                                          d_work.row(spectrum), Store::set);
                d_inverse(d_work[filtered], d_work[lags]);
                std::copy_n(d_work[lags], d_count, &correlations[row][user * d_count]);
            }
        }
    }

private:
    enum Row : std::uint8_t { padded, spectrum, filtered, lags };

    int d_count;
    Fft d_forward;
    Fft d_inverse;
    Matrix d_filters; // (users, length)
    Matrix d_work;
};

Matrix impulse(const Frame& frame)
{
    Matrix sequence(1, 1);
    sequence[0][0] = static_cast<float>(std::sqrt(frame.delay_bins));
    return sequence;
}

} // namespace

GridDictionary::GridDictionary(const Frame& frame,
                               const Rectangle& window,
                               Matrix sequences,
                               const Complex* in_time)
    : Dictionary(frame, basis_of(frame, window), window.columns, in_time),
      d_to_rows(frame.doppler_bins,
                window.first_row,
                window.rows,
                Direction::forward,
                1 / std::sqrt(frame.delay_bins)),
      d_inverse(frame.delay_bins, Direction::inverse),
      d_sequences(std::move(sequences)),
      d_first_column(window.first_column),
      d_with_edges(window.with_edges)
{
    tabulate_delays();
}

// A tone between two bins jumps from the frame's end to its start, and so spreads over all rows.
// With edges, the two outer rows hold a ramp's and a parabola's share of all those beyond.
Matrix GridDictionary::basis_of(const Frame& frame, const Rectangle& window)
{
    Matrix basis = dft_rows(frame.doppler_bins, window.first_row, window.rows);
    const ConstView inner = basis.slice(1, window.rows - 2);
    Matrix shares(1, window.rows);
    for (int order = 1; order <= 2 && window.with_edges; ++order) {
        const View edge = basis.row(order == 1 ? 0 : window.rows - 1);
        for (int n = 0; n < edge.cols; ++n) {
            edge[0][n] = static_cast<float>(std::pow(n - (edge.cols - 1) / 2.0, order));
        }
        for (int pass = 0; pass < 2; ++pass) { // the second removes the first one's rounding
            simd().correlate(shares.columns(0, inner.rows), edge, inner);
            simd().product(edge, shares.columns(0, inner.rows), inner, Store::subtract);
        }
        scale(edge, edge, static_cast<float>(1 / std::sqrt(energy(edge))));
    }
    return basis;
}

// A sequence delayed by w + f bins, with w whole, is the sum over p of P_p(2 f) times row p moved
// by w columns. That is a Farrow filter, and spares every atom its transform.
void GridDictionary::tabulate_delays()
{
    constexpr int beyond = 5; // no path or tap is sought further outside the guard or the window
    const int width = frame().delay_bins;
    d_whole_delays = {
        std::min(0, d_first_column) - beyond,
        std::max(frame().guard_delay, d_first_column < 1 ? d_first_column + columns() : 0) + beyond
    };
    const auto [least, most] = d_whole_delays;
    d_fractions.reshape(d_sequences.rows * polynomials, columns() + most - least);
    Matrix series(polynomials, width);
    std::array<std::complex<double>, polynomials> weights;
    for (int m = 0; m < width; ++m) {
        expand_tone(-pi * (m < width - width / 2 ? m : m - width) / width, weights);
        for (int p = 0; p < polynomials; ++p) {
            series[p][m] = Complex(weights[p] / static_cast<double>(width));
        }
    }
    Fft forward(width, Direction::forward);
    Matrix work(4, width);
    for (int user = 0; user < d_sequences.rows; ++user) {
        std::copy_n(d_sequences[user], d_sequences.cols, work[0]);
        forward(work[0], work[1]);
        for (int p = 0; p < polynomials; ++p) {
            simd().multiply(work[2], series.row(p), work.row(1), Store::set);
            d_inverse(work[2], work[3]);
            for (int i = 0; i < d_fractions.cols; ++i) {
                d_fractions[user * polynomials + p][i] =
                    work[3][wrap(d_first_column - most + i, width)];
            }
        }
    }
}

void GridDictionary::fill_delayed(int user, double delay, View atoms) const
{
    const auto [least, most] = d_whole_delays;
    const auto whole = static_cast<int>(std::lround(std::clamp<double>(delay, least, most)));
    const auto z = static_cast<float>(2 * (delay - whole));
    std::array<float, 2 * polynomials> weights{ 1, z };
    float* const slopes = &weights[polynomials];
    slopes[1] = 2;
    for (int p = 1; p + 1 < polynomials; ++p) {
        const auto order = static_cast<float>(p);
        weights[p + 1] = ((2 * order + 1) * z * weights[p] - order * weights[p - 1]) / (order + 1);
        slopes[p + 1] = slopes[p - 1] + 2 * (2 * order + 1) * weights[p];
    }
    simd().real_product(
        atoms, view_of<const float>(weights.data(), atoms.rows, polynomials),
        d_fractions.slice(user * polynomials, polynomials).columns(most - whole, columns()));
}

void GridDictionary::observe(ConstView cells, View window)
{
    const int width = frame().delay_bins;
    d_scratch.reshape(rows(), width);
    d_to_rows(cells, d_scratch);
    if (d_with_edges) {
        const View edges = d_scratch.slice(0, 2, rows() - 1);
        simd().product(edges, basis().slice(0, 2, rows() - 1), cells, Store::set);
        scale(edges, edges, static_cast<float>(1 / std::sqrt(width)));
    }
    to_columns(d_scratch, window);
}

void GridDictionary::to_columns(ConstView rows, View window)
{
    const int width = frame().delay_bins;
    const int first = wrap(d_first_column, width);
    const int before_wrap = std::min(columns(), width - first);
    Complex* const along_delay = d_along_delay.reshape(1, width).data;
    for (int row = 0; row < rows.rows; ++row) {
        d_inverse(rows[row], along_delay);
        std::copy_n(along_delay + first, before_wrap, window[row]);
        std::copy_n(along_delay, columns() - before_wrap, window[row] + before_wrap);
    }
}

Dictionary::Correlator GridDictionary::correlator(double first, int count)
{
    // Long enough that no delayed sequence wraps round into the window.
    constexpr int margin = 4 + Kernels::interpolation_reach;
    const int guard = frame().guard_delay;
    const int length = fast_length(std::max({ d_first_column + columns() + margin,
                                              d_sequences.cols + guard + margin - d_first_column,
                                              columns(), d_sequences.cols, guard + 2 * margin }));
    const auto fast =
        std::make_shared<FastCorrelator>(d_sequences, length, first - d_first_column, count);
    return [fast](ConstView signals, View correlations) { (*fast)(signals, correlations); };
}

// Real channels have weak clusters far beyond the guard, which no other user's pilot hides here.
GridDictionary::Rectangle ResponseDictionary::window_of(const Frame& frame)
{
    const int rows = doppler_rows(frame);
    const int columns = std::min(frame.delay_bins, (2 * frame.guard_delay + 3 * skirt + 7) / 8 * 8);
    const int early = std::clamp((columns - frame.guard_delay) / 2, 0, 2 * skirt);
    return { -(rows / 2), rows, -early, columns, rows < frame.doppler_bins };
}

ResponseDictionary::ResponseDictionary(const Frame& frame)
    : GridDictionary(frame, window_of(frame), impulse(frame))
{
    const int edge = std::min(2, (columns() - 1) / 2);
    d_properties.tap_gain = frame.delay_bins;
    d_properties.tap_range = { first_column() + edge, first_column() + columns() - 1 - edge };
    d_properties.cycle = frame.core_length();
    d_properties.centres = { symbol_centre() };
    d_properties.whole_frame = true;
}

void ResponseDictionary::to_taps(int /*user*/, ConstView window, int first, View taps) const
{
    const int left = std::clamp(first_column() - first, 0, taps.cols);
    const int count = std::min(taps.cols, first_column() + columns() - first) - left;
    clear(taps);
    scale(taps.columns(left, count), window.columns(first + left - first_column(), count),
          static_cast<float>(1 / std::sqrt(tap_gain())));
}

} // namespace gr::otfs::phy
