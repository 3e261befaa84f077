// SPDX-License-Identifier: GPL-3.0-or-later
#include "vectors.h"

#include <array>

namespace gr::otfs::phy {

void fill_tone(Complex* out, int count, std::complex<double> first, double cycles_per_step)
{
    // A short run is stepped in double precision; the rest are rotated copies of it.
    constexpr int run = 16;
    std::array<Complex, run> fine;
    std::array<Complex, 64> coarse;
    const auto step = turn(cycles_per_step);
    std::complex<double> leap = 1;
    for (auto& value : fine) {
        value = Complex(leap);
        leap *= step;
    }
    const auto pattern = view_of(fine.data(), 1, run);
    while (count > 0) {
        const int runs = std::clamp(count / run, 1, static_cast<int>(coarse.size()));
        const int width = std::min(count, run);
        for (int i = 0; i < runs; ++i) {
            coarse[i] = Complex(first);
            first *= leap;
        }
        simd().product(view_of(out, runs, width), view_of(coarse.data(), runs, 1), pattern,
                       Store::set);
        const int done = runs * width;
        out += done;
        count -= done;
    }
}

void fill_delay_phases(Complex* out, int subcarriers, double delay, double scale)
{
    const int negative = subcarriers / 2;
    const int positive = subcarriers - negative;
    const double step = -delay / subcarriers;
    fill_tone(out, positive, scale, step);
    fill_tone(out + positive, negative, scale * turn(-negative * step), step);
}

void scale(View out, ConstView in, Complex factor, Store store)
{
    for (int row = 0; row < out.rows; ++row) {
        simd().scale(out[row], in[row], out.cols, factor, store);
    }
}

double real_dot(ConstView a, ConstView b)
{
    double sum = 0;
    for (int row = 0; row < a.rows; ++row) {
        sum += simd().real_dot(a[row], b[row], a.cols);
    }
    return sum;
}

} // namespace gr::otfs::phy
