// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "matrix.h"

#include <fftw3.h>

#include <cstdint>

namespace gr::otfs::phy {

enum class Direction : std::int8_t { forward = FFTW_FORWARD, inverse = FFTW_BACKWARD };

//! An unscaled, out-of-place FFTW transform. Its input is left unchanged.
class Fft
{
public:
    //! With `columns`, transforms each column of a contiguous (size, columns) matrix.
    Fft(int size, Direction direction, int columns = 1);

    void operator()(const Complex* in, Complex* out);

private:
    int d_values;
    fftwf_plan d_plan;
    Matrix d_aligned; // stands in for an argument that FFTW's vector code cannot address
};

//! Some rows of the DFT down each column. At a short or prime length it is faster than FFTW.
class ColumnDft
{
public:
    //! Gives `gain` times the product with dft_rows(size, first, count). Row 0 must be among them.
    ColumnDft(int size, int first, int count, Direction direction, double gain);

    void operator()(ConstView in, View out);

private:
    int d_zero_row;
    Matrix d_tones;
    Matrix d_folded;
};

//! The smallest length of at least `least` that FFTW transforms quickly.
int fast_length(int least);

//! The first `count` rows of the unitary DFT matrix, from signed row `first` upward.
Matrix dft_rows(int size, int first, int count, Direction direction = Direction::forward);

} // namespace gr::otfs::phy
