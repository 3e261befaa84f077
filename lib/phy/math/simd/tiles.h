// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

// What the kernels share: the sizes of their tiles, and access to matrices.

#include "kernels.h"
#include "lanes.h"

namespace gr::otfs::phy {
namespace {

// A tile's sums take two registers each. With its operands it must fit, or the sums spill.
#if defined(__AVX512F__)
inline constexpr int widest = 8;
inline constexpr int tile_rows = 3;
inline constexpr int tile = 4;
#elif defined(__AVX2__)
inline constexpr int widest = 4;
inline constexpr int tile_rows = 3;
inline constexpr int tile = 2;
#else
inline constexpr int widest = 2;
inline constexpr int tile_rows = 2;
inline constexpr int tile = 2;
#endif

template <typename T>
T* at(const BasicView<T>& matrix, int row, int column)
{
    return matrix.data + row * matrix.stride + column;
}

//! A copy of a view that stores cannot alias, so that it stays in registers.
template <typename T>
BasicView<T> local(const BasicView<T>& matrix)
{
    return { matrix.data, matrix.rows, matrix.cols, matrix.stride };
}

template <typename L>
void put(Complex* to, typename L::Vector value, Store store)
{
    if (store != Store::set) {
        value = store == Store::add ? L::load(to) + value : L::load(to) - value;
    }
    L::store(to, value);
}

} // namespace
} // namespace gr::otfs::phy
