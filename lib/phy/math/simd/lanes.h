// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

// Short vectors of interleaved complex values, for kernels.cc alone.
//
// Everything here has internal linkage, and kernels.cc calls no inline function from
// elsewhere: the linker could otherwise hand an AVX-512 copy of it to portable code.

#include <utility>

namespace { // NOLINT(cert-dcl59-cpp,google-build-namespaces)

template <int Width>
struct Lanes {
    static constexpr int width = Width; //!< complex values in a vector
    using Vector [[gnu::vector_size(8 * Width)]] = float;
    using Pairs [[gnu::vector_size(8 * Width)]] = double; //!< to move whole complex values
    using Floats = std::make_integer_sequence<int, 2 * Width>;

    static Vector load(const void* from)
    {
        Vector value;
        __builtin_memcpy(&value, from, sizeof value);
        return value;
    }
    static void store(void* to, Vector value) { __builtin_memcpy(to, &value, sizeof value); }

    static void store_reals(float* to, Vector x)
    {
        if constexpr (Width == 1) {
            __builtin_memcpy(to, &x, sizeof(float));
        } else {
            const auto parts = evens(x, std::make_integer_sequence<int, Width>());
            __builtin_memcpy(to, &parts, sizeof parts);
        }
    }
    //! Writes a value of `a`, then one of `b`, and so on.
    static void store_in_turn(float* to, Vector a, Vector b)
    {
        store(to, in_turn<0>(a, b, Floats()));
        store(to + 2 * Width, in_turn<Width>(a, b, Floats()));
    }

    //! Each real part, or imaginary part, in both floats of its pair.
    static Vector reals(Vector x) { return shuffle<~1, 0>(x, Floats()); }
    static Vector imaginaries(Vector x) { return shuffle<~1, 1>(x, Floats()); }
    static Vector swapped(Vector x) { return shuffle<~0, 1>(x, Floats()); }
    //! Each float of a vector of half the width, in both floats of a pair.
    template <typename Half>
    static Vector doubled(Half x)
    {
        return repeat(x, Floats());
    }

    static Vector one() { return (alternating(1, Floats()) + 1) * 0.5F; }
    static Vector conjugate(Vector x) { return x * alternating(1, Floats()); }
    static Vector times_j(Vector x) { return swapped(x) * alternating(-1, Floats()); }
    static Vector times(Vector a, Vector b) { return reals(a) * b + imaginaries(a) * times_j(b); }

    // The two kinds of sum leave their shuffles to the end, and neither half waits for the other.

    //! Values times the real parts of their weights, and times the imaginary parts.
    struct Sum {
        Vector by_real;
        Vector by_imaginary;

        Vector total() const { return by_real + times_j(by_imaginary); }
        //! As if the weights had been conjugated.
        Vector total_of_conjugates() const { return by_real - times_j(by_imaginary); }
    };

    //! A sum of a * conj(b).
    struct Dot {
        Vector straight;
        Vector crossed;

        void add(Vector a, Vector b)
        {
            straight += a * b;
            crossed += a * swapped(b);
        }
        Vector total() const
        {
            return blend(straight, crossed, Floats()) +
                   conjugate(swapped(blend(crossed, straight, Floats())));
        }
    };

    static float sum_of_floats(Vector x)
    {
        typename Lanes<1>::Vector pair;
        store_sum(&pair, x);
        return pair[0] + pair[1];
    }

    //! Writes the sum of the complex values.
    static void store_sum(void* to, Vector x)
    {
        if constexpr (Width == 1) {
            store(to, x);
        } else {
            using Half = Lanes<Width / 2>;
            Half::store_sum(to, half<0>(x, typename Half::Floats()) +
                                    half<Width>(x, typename Half::Floats()));
        }
    }

private:
    template <int Keep, int Flip, int... Index>
    static Vector shuffle(Vector x, std::integer_sequence<int, Index...>)
    {
        return __builtin_shufflevector(x, x, ((Index & Keep) ^ Flip)...);
    }
    template <int... Index>
    static auto evens(Vector x, std::integer_sequence<int, Index...>)
    {
        return __builtin_shufflevector(x, x, (2 * Index)...);
    }
    template <int First, int... Index>
    static Vector in_turn(Vector a, Vector b, std::integer_sequence<int, Index...>)
    {
        return __builtin_shufflevector(
            a, b, (First + Index / 4 * 2 + Index % 2 + Index / 2 % 2 * 2 * Width)...);
    }
    template <typename Half, int... Index>
    static Vector repeat(Half x, std::integer_sequence<int, Index...>)
    {
        return __builtin_shufflevector(x, x, (Index / 2)...);
    }
    template <int... Index>
    static Vector blend(Vector reals, Vector imaginaries, std::integer_sequence<int, Index...>)
    {
        return __builtin_shufflevector(reals, imaginaries, (Index + Index % 2 * 2 * Width)...);
    }
    template <int First, int... Index>
    static auto half(Vector x, std::integer_sequence<int, Index...>)
    {
        return __builtin_shufflevector(x, x, (First + Index)...);
    }
    template <int... Index>
    static Vector alternating(float first, std::integer_sequence<int, Index...>)
    {
        return Vector{ (Index % 2 == 0 ? first : -first)... };
    }
};

//! Calls body(Lanes, column) over [column, end), in ever narrower vectors as the end nears.
template <int Width, typename Body>
[[gnu::always_inline]] inline void across(int column, int end, const Body& body)
{
    for (; column + Width <= end; column += Width) {
        body(Lanes<Width>(), column);
    }
    if constexpr (Width > 1) {
        across<Width / 2>(column, end, body);
    }
}

//! Calls body(std::integral_constant, first) over [first, end) in groups of at most Size.
template <int Size, typename Body>
[[gnu::always_inline]] inline void in_groups(int first, int end, const Body& body)
{
    for (; first + Size <= end; first += Size) {
        body(std::integral_constant<int, Size>(), first);
    }
    if constexpr (Size > 1) {
        in_groups<Size - 1>(first, end, body);
    }
}

} // namespace
