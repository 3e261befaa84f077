// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "simd/kernels.h"

namespace gr::otfs::phy {

constexpr double pi = 3.14159265358979323846;

//! exp(j 2 pi cycles).
inline std::complex<double> turn(double cycles) { return std::polar(1.0, 2 * pi * cycles); }

//! sin(pi x) / (pi x).
inline double sinc(double x) { return x == 0 ? 1 : std::sin(pi * x) / (pi * x); }

//! The remainder in [0, modulus), also of a negative value.
inline int wrap(int value, int modulus) { return (value % modulus + modulus) % modulus; }

//! out[i] = first * turn(i * cycles_per_step), accurate at any length.
void fill_tone(Complex* out, int count, std::complex<double> first, double cycles_per_step);

//! What a delay does to `subcarriers` signed subcarriers in FFT order. The delay is in bins.
void fill_delay_phases(Complex* out, int subcarriers, double delay, double scale = 1);

//! out = factor * in; they may be the same matrix.
void scale(View out, ConstView in, Complex factor, Store store = Store::set);

//! Starts to load values that are needed soon, while other work goes on.
inline void prefetch(const Complex* values, int count)
{
    for (int i = 0; i < count; i += 8) {
        __builtin_prefetch(values + i, 0, 2);
    }
}

//! The real part of the sum of a * conj(b).
double real_dot(ConstView a, ConstView b);

inline double energy(ConstView values) { return real_dot(values, values); }

//! False for the power of silence, and of samples that are not finite or absurdly scaled.
inline bool usable_power(double power) { return power > 1e-30 && power < 1e30; }

} // namespace gr::otfs::phy
