// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

// Kernels that separate the users in each cell, with one cell in each lane of a vector.

#include "tiles.h"

#include <gnuradio/otfs/phy/frame.h>

namespace gr::otfs::phy {
namespace {

template <typename L, int Rows, int Others, bool OnDiagonal>
[[gnu::always_inline]] inline void gram_tile(const View& matrices,
                                             const ConstView& vectors,
                                             int size,
                                             const float* diagonal,
                                             int row,
                                             int other,
                                             int column)
{
    const int length = vectors.rows / size;
    const std::ptrdiff_t apart = length * vectors.stride;
    typename L::Dot sums[Rows][Others] = {};
    const Complex* values = at(vectors, 0, column);
    for (int k = 0; k < length; ++k, values += vectors.stride) {
#pragma GCC unroll 4
        for (int o = 0; o < Others; ++o) {
            const auto value = L::load(values + (other + o) * apart);
#pragma GCC unroll 4
            for (int r = OnDiagonal ? o : 0; r < Rows; ++r) {
                if (OnDiagonal && r == o) {
                    sums[r][o].straight += value * value;
                } else {
                    sums[r][o].add(value, L::load(values + (row + r) * apart));
                }
            }
        }
    }
#pragma GCC unroll 4
    for (int o = 0; o < Others; ++o) {
#pragma GCC unroll 4
        for (int r = OnDiagonal ? o : 0; r < Rows; ++r) {
            const auto sum = sums[r][o].total();
            L::store(at(matrices, (row + r) * size + other + o, column),
                     OnDiagonal && r == o ? sum + diagonal[row + r] * L::one() : sum);
        }
    }
}

// Sweeps each pivot in turn, which keeps the matrix Hermitian and ends with its inverse negated.
// A positive definite matrix needs no pivot search. A fixed Size is unrolled; 0 takes any size.
template <typename L, int Size>
[[gnu::always_inline]] inline void invert(const View& matrices, int any_size, int column)
{
    constexpr int most = Size > 0 ? Size : limits::users;
    const int size = Size > 0 ? Size : any_size;
    typename L::Vector entries[most][most]; // the lower triangle
#pragma GCC unroll 4
    for (int i = 0; i < size; ++i) {
#pragma GCC unroll 4
        for (int j = 0; j <= i; ++j) {
            entries[i][j] = L::load(at(matrices, i * size + j, column));
        }
    }
#pragma GCC unroll 4
    for (int pivot = 0; pivot < size; ++pivot) {
        const auto factor = 1 / L::reals(entries[pivot][pivot]);
        typename L::Vector row[most]; // the pivot's, before this sweep
#pragma GCC unroll 4
        for (int i = 0; i < size; ++i) {
            row[i] = i <= pivot ? entries[pivot][i] : L::conjugate(entries[i][pivot]);
        }
#pragma GCC unroll 4
        for (int i = 0; i < size; ++i) {
            const auto share = row[i] * factor;
            const auto mirrored = L::conjugate(share);
#pragma GCC unroll 4
            for (int j = 0; j <= i; ++j) {
                if (i != pivot && j != pivot) {
                    entries[i][j] -= L::times(mirrored, row[j]);
                }
            }
            if (i <= pivot) {
                entries[pivot][i] = i < pivot ? share : -factor * L::one();
            } else {
                entries[i][pivot] = mirrored;
            }
        }
    }
#pragma GCC unroll 4
    for (int i = 0; i < size; ++i) {
#pragma GCC unroll 4
        for (int j = 0; j <= i; ++j) {
            L::store(at(matrices, j * size + i, column), -L::conjugate(entries[i][j]));
            L::store(at(matrices, i * size + j, column), -entries[i][j]);
        }
    }
}

//! What the kernels do to one vector of cells. A fixed number of Users is unrolled; 0 takes any.
template <typename L, int Users>
struct CellVector {
    using Vector = typename L::Vector;
    static constexpr int most = Users > 0 ? Users : limits::users;

    const CellSystems& systems;
    int column;
    int users = Users > 0 ? Users : systems.matched.rows;

    //! Adds `factor` times H^H y to the sides.
    [[gnu::always_inline]] void
    match(const Complex* const* received, float factor, Vector* sides) const
    {
        const ConstView& responses = systems.responses;
        const int antennas = responses.rows / users;
        in_groups<(most < 4 ? most : 4)>(
            0, users, [&](auto count, int first) __attribute__((always_inline)) {
                typename L::Sum sums[decltype(count)::value] = {};
                for (int antenna = 0; antenna < antennas; ++antenna) {
                    const Vector value = L::load(received[antenna] + column);
#pragma GCC unroll 4
                    for (int i = 0; i < decltype(count)::value; ++i) {
                        const Vector gain =
                            L::load(at(responses, (first + i) * antennas + antenna, column));
                        sums[i].by_real += L::reals(value) * gain;
                        sums[i].by_imaginary += L::imaginaries(value) * gain;
                    }
                }
#pragma GCC unroll 4
                for (int i = 0; i < decltype(count)::value; ++i) {
                    sides[first + i] += factor * L::conjugate(sums[i].total_of_conjugates());
                }
            });
    }

    [[gnu::always_inline]] void invert_gram(const float* diagonal, const ConstView& loadings) const
    {
        const View& matrices = systems.inverses;
        in_groups<(most < tile ? most : tile)>(
            0, users, [&](auto rows, int row) __attribute__((always_inline)) {
                constexpr int count = decltype(rows)::value;
                for (int other = 0; other < row; other += 2) {
                    gram_tile<L, count, 2, false>(matrices, systems.responses, users, diagonal, row,
                                                  other, column);
                }
                gram_tile<L, count, count, true>(matrices, systems.responses, users, diagonal, row,
                                                 row, column);
            });
#pragma GCC unroll 4
        for (int user = 0; user < users; ++user) {
            put<L>(at(matrices, user * (users + 1), column), L::load(at(loadings, user, column)),
                   Store::add);
        }
        invert<L, Users>(matrices, users, column);
    }

    [[gnu::always_inline]] Vector solution(int user, const Vector* sides) const
    {
        typename L::Sum sum{};
#pragma GCC unroll 4
        for (int other = 0; other < users; ++other) {
            const Vector entry = L::load(at(systems.inverses, user * users + other, column));
            sum.by_real += L::reals(sides[other]) * entry;
            sum.by_imaginary += L::imaginaries(sides[other]) * entry;
        }
        return sum.total();
    }
};

//! Calls body(CellVector) for all cells.
template <typename Body>
void in_cell_vectors(const CellSystems& its_systems, const Body& body)
{
    const auto run = [&](auto users) {
        const CellSystems systems{ local(its_systems.responses), local(its_systems.inverses),
                                   local(its_systems.matched) };
        const Body own = body;
        int column = 0;
        for (; column + widest <= systems.responses.cols; column += widest) {
            own(CellVector<Lanes<widest>, decltype(users)::value>{ systems, column },
                Lanes<widest>());
        }
        return column;
    };
    const int users = its_systems.matched.rows;
    int column = 0;
    if (users > 4) {
        column = run(std::integral_constant<int, 0>());
    } else {
        in_groups<4>(0, users, [&](auto count, int) { column = run(count); });
    }
    for (; column < its_systems.responses.cols; ++column) {
        body(CellVector<Lanes<1>, 0>{ its_systems, column }, Lanes<1>());
    }
}

inline void separate(const CellSystems& systems, const CellInputs& given, const View& solutions)
{
    in_cell_vectors(
        systems, [ in = given, out = local(solutions) ](auto cells,
                                                        auto lanes) __attribute__((always_inline)) {
            using L = decltype(lanes);
            const int column = cells.column;
            typename L::Vector sides[decltype(cells)::most];
#pragma GCC unroll 4
            for (int user = 0; user < cells.users; ++user) {
                sides[user] = L::reals(L::load(at(in.loadings, user, column))) *
                              L::load(in.priors[user] + column);
            }
            cells.match(in.received, in.gain, sides);
            cells.invert_gram(in.diagonal, in.loadings);
#pragma GCC unroll 4
            for (int user = 0; user < cells.users; ++user) {
                L::store(at(cells.systems.matched, user, column), sides[user]);
                L::store(at(out, user, column), cells.solution(user, sides));
                L::store_reals(
                    in.errors[user] + column,
                    L::load(at(cells.systems.inverses, user * (cells.users + 1), column)));
            }
        });
}

inline void separate_again(const CellSystems& systems,
                           const Complex* const* spilled,
                           const float* diagonal,
                           const ConstView& earlier,
                           const View& steps)
{
    in_cell_vectors(
        systems, [ =, before = local(earlier), out = local(steps) ](auto cells, auto lanes)
                     __attribute__((always_inline)) {
                         using L = decltype(lanes);
                         const int column = cells.column;
                         typename L::Vector sides[decltype(cells)::most];
#pragma GCC unroll 4
                         for (int user = 0; user < cells.users; ++user) {
                             sides[user] = L::load(at(cells.systems.matched, user, column)) +
                                           diagonal[user] * L::load(at(before, user, column));
                         }
                         if (spilled != nullptr) {
                             cells.match(spilled, -1, sides);
                         }
#pragma GCC unroll 4
                         for (int user = 0; user < cells.users; ++user) {
                             L::store(at(out, user, column), cells.solution(user, sides) -
                                                                 L::load(at(before, user, column)));
                         }
                     });
}

} // namespace
} // namespace gr::otfs::phy
