// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

// Belief propagation on one layer of an LDPC code, with a check in each byte of a vector.

#include "functions.h"

#if defined(__AVX2__)
#include <immintrin.h>
#endif

namespace gr::otfs::phy {
namespace {

inline constexpr int level_lanes = sizeof(Floats);
using Levels [[gnu::vector_size(level_lanes)]] = std::int8_t;
using Sizes [[gnu::vector_size(level_lanes)]] = std::uint8_t;

template <typename Vector>
Vector least_of(Vector a, Vector b)
{
    return a < b ? a : b;
}
template <typename Vector>
Vector most_of(Vector a, Vector b)
{
    return a > b ? a : b;
}

// The compilers' own vectors have no sum that saturates, and no table.
// NOLINTBEGIN(portability-simd-intrinsics)
#if defined(__AVX512BW__)
inline __m512i native(Levels a) { return reinterpret_cast<__m512i>(a); }
inline Levels saturating_sum(Levels a, Levels b)
{
    return reinterpret_cast<Levels>(_mm512_adds_epi8(native(a), native(b)));
}
inline Levels saturating_difference(Levels a, Levels b)
{
    return reinterpret_cast<Levels>(_mm512_subs_epi8(native(a), native(b)));
}
inline Sizes size_of(Levels a)
{
    return reinterpret_cast<Sizes>(_mm512_maskz_abs_epi8(~0ULL, native(a)));
}
inline Levels times_sign(Levels a, Levels b) { return b < 0 ? -a : a; }
#elif defined(__AVX2__)
inline __m256i native(Levels a) { return reinterpret_cast<__m256i>(a); }
inline Levels saturating_sum(Levels a, Levels b)
{
    return reinterpret_cast<Levels>(_mm256_adds_epi8(native(a), native(b)));
}
inline Levels saturating_difference(Levels a, Levels b)
{
    return reinterpret_cast<Levels>(_mm256_subs_epi8(native(a), native(b)));
}
inline Sizes size_of(Levels a) { return reinterpret_cast<Sizes>(_mm256_abs_epi8(native(a))); }
inline Levels times_sign(Levels a, Levels b)
{
    return reinterpret_cast<Levels>(_mm256_sign_epi8(native(a), native(b | 1)));
}
#else
inline Levels saturating_sum(Levels a, Levels b)
{
    const auto sum =
        reinterpret_cast<Levels>(reinterpret_cast<Sizes>(a) + reinterpret_cast<Sizes>(b));
    return ((a ^ sum) & (b ^ sum)) < 0 ? reinterpret_cast<Levels>((a < 0) ^ 127) : sum;
}
inline Levels saturating_difference(Levels a, Levels b) { return saturating_sum(a, -b); }
inline Sizes size_of(Levels a)
{
    return least_of(reinterpret_cast<Sizes>(a), -reinterpret_cast<Sizes>(a));
}
inline Levels times_sign(Levels a, Levels b) { return (a ^ (b < 0)) - (b < 0); }
#endif

//! unit * log(1 + exp(-size / unit)), rounded.
inline Levels softening(Sizes size)
{
    static_assert(ParityLayer::unit == 6);
    const auto small = reinterpret_cast<Levels>(least_of(size, 15 + Sizes{}));
#if defined(__AVX2__)
    const __m128i table = _mm_setr_epi8(4, 4, 3, 3, 2, 2, 2, 2, 1, 1, 1, 1, 1, 1, 1, 0);
#endif
#if defined(__AVX512BW__)
    return reinterpret_cast<Levels>(_mm512_shuffle_epi8(_mm512_maskz_broadcast_i32x4(0xffff, table),
                                                        reinterpret_cast<__m512i>(small)));
#elif defined(__AVX2__)
    return reinterpret_cast<Levels>(
        _mm256_shuffle_epi8(_mm256_broadcastsi128_si256(table), reinterpret_cast<__m256i>(small)));
#else
    return -((small < 2) + (small < 4) + (small < 8) + (small < 15)); // true is -1
#endif
}
// NOLINTEND(portability-simd-intrinsics)

inline Levels load_levels(const std::int8_t* from)
{
    Levels levels;
    __builtin_memcpy(&levels, from, sizeof levels);
    return levels;
}
inline void store_levels(std::int8_t* to, Levels levels)
{
    __builtin_memcpy(to, &levels, sizeof levels);
}

template <int... Index>
Levels lane_numbers(std::integer_sequence<int, Index...>)
{
    return Levels{ Index... };
}

//! All ones in the first `count` lanes.
inline Levels first_lanes(int count)
{
    const auto used = static_cast<std::int8_t>(count < level_lanes ? count : level_lanes);
    return lane_numbers(std::make_integer_sequence<int, level_lanes>()) < used;
}

//! How sure the sum of two bits is, from how sure each is. `a` is at most 127.
inline Sizes sum_of_bits(Sizes a, Sizes b)
{
    const Sizes low = least_of(a, b);
    const Levels level =
        reinterpret_cast<Levels>(low) - (softening(most_of(a, b) - low) - softening(a + b));
    return reinterpret_cast<Sizes>(most_of(level, Levels{}));
}

//! The beliefs of a run for the checks from `first` on.
inline Levels beliefs_of(const ParityLayer& layer, int edge, int first)
{
    const int place = layer.runs[edge].shift + first;
    return load_levels(layer.runs[edge].beliefs +
                       (place < layer.checks ? place : place - layer.checks));
}

//! The least sure bit alone would overstate how sure a sum is. This makes up for the others.
inline Sizes discounted(Sizes size)
{
    constexpr std::uint8_t offset = ParityLayer::unit / 2;
    return most_of(size, offset + Sizes{}) - offset;
}

//! Updates one vector of checks. Returns all ones for those that their bits' beliefs fail.
template <bool Exact>
[[gnu::always_inline]] inline Levels
update_checks(const ParityLayer& layer, int first, std::int8_t* messages)
{
    const Sizes certain = std::uint8_t{ ParityLayer::certain } + Sizes{};
    Levels others[ParityLayer::most_degree]; // what each bit has heard from elsewhere
    Levels parity = layer.degree % 2 == 0 ? Levels{} : ~Levels{}; // negative if the check fails
    Sizes least = certain;
    Sizes second = certain;
    Sizes rest = certain; // of the sum of all but those two
#pragma GCC unroll 2
    for (int edge = 0; edge < layer.degree; ++edge) {
        const Levels other =
            saturating_difference(beliefs_of(layer, edge, first),
                                  load_levels(messages + std::ptrdiff_t{ edge } * level_lanes));
        const Sizes size = size_of(other);
        if constexpr (Exact) {
            rest = sum_of_bits(rest, most_of(second, size));
        }
        second = least_of(second, most_of(least, size));
        least = least_of(least, size);
        parity ^= other;
        others[edge] = other;
    }

    const auto limited = [=](Sizes size) {
        return times_sign(reinterpret_cast<Levels>(
                              least_of(size, std::uint8_t{ ParityLayer::most_message } + Sizes{})),
                          parity);
    };
    // A bit that is surer than two others changes the sum so little that it may stay in it.
    const Sizes all_but_least = Exact ? sum_of_bits(second, rest) : discounted(second);
    const Levels to_least = limited(all_but_least);
    const Levels to_second = limited(sum_of_bits(least, rest));
    const Levels to_others = limited(Exact ? sum_of_bits(least, all_but_least) : discounted(least));
#pragma GCC unroll 2
    for (int edge = 0; edge < layer.degree; ++edge) {
        const Levels other = others[edge];
        const Sizes size = size_of(other);
        Levels message = to_others;
        if constexpr (Exact) {
            message = size == second ? to_second : message;
        }
        const Levels belief =
            saturating_sum(other, times_sign(size == least ? to_least : message, other));
        // Only as much is taken out next time as a belief that saturates has taken in.
        store_levels(messages + std::ptrdiff_t{ edge } * level_lanes, belief - other);
        store_levels(layer.runs[edge].updated + first, belief);
    }
    return (parity < 0) | (least == 0);
}

template <bool Exact>
int update_all(const ParityLayer layer) // a copy, which stores of bytes cannot alias
{
    Levels failed{};
    for (int first = 0; first < layer.checks; first += level_lanes) {
        std::int8_t* const messages = layer.messages + std::ptrdiff_t{ first } * layer.degree;
        failed -= update_checks<Exact>(layer, first, messages) & first_lanes(layer.checks - first);
    }
    for (int edge = 0; edge < layer.degree; ++edge) {
        std::int8_t* const updated = layer.runs[edge].updated;
        store_levels(updated + layer.checks, load_levels(updated));
    }
    std::uint16_t count = 0;
    for (int lane = 0; lane < level_lanes; ++lane) {
        count += static_cast<std::uint8_t>(failed[lane]);
    }
    return count;
}

inline int update_layer(const ParityLayer& layer)
{
    return layer.exact ? update_all<true>(layer) : update_all<false>(layer);
}

inline bool layer_holds(const ParityLayer& layer)
{
    for (int first = 0; first < layer.checks; first += level_lanes) {
        Levels parity{};
        Levels unsure{};
        for (int edge = 0; edge < layer.degree; ++edge) {
            const Levels belief = beliefs_of(layer, edge, first);
            parity ^= belief > 0;
            unsure |= belief == 0;
        }
        const Levels failed = (parity | unsure) & first_lanes(layer.checks - first);
        const Levels none{};
        if (__builtin_memcmp(&failed, &none, sizeof none) != 0) {
            return false;
        }
    }
    return true;
}

inline void quantise(const float* ratios, int count, float factor, std::int8_t* levels)
{
    using Bytes [[gnu::vector_size(floats)]] = std::int8_t;
    using Shorts [[gnu::vector_size(2 * floats)]] = std::int16_t;
    const Floats most = filled(ParityLayer::most_input);
    const auto convert = [=](Floats values) __attribute__((always_inline))
    {
        constexpr float rounder = 0x1.8p23F; // the sum's lowest bits are then the whole number
        const Floats level = values * factor;
        const Floats within = most_of(least_of(level, most), -most);
        const Integers is_number = level == level; // NOLINT(misc-redundant-expression)
        const Integers whole = reinterpret_cast<Integers>(within + rounder) & is_number;
        return __builtin_convertvector(__builtin_convertvector(whole, Shorts), Bytes);
    };
    int first = 0;
    for (; first + floats <= count; first += floats) {
        const Bytes bytes = convert(Lanes<widest>::load(ratios + first));
        __builtin_memcpy(levels + first, &bytes, sizeof bytes);
    }
    Floats last{};
    __builtin_memcpy(&last, ratios + first, (count - first) * sizeof(float));
    const Bytes bytes = convert(last);
    __builtin_memcpy(levels + first, &bytes, count - first);
}

template <int Width>
void deinterleave_by(const std::int8_t* __restrict from, int symbols, std::int8_t* __restrict to)
{
    for (std::ptrdiff_t symbol = 0; symbol < symbols; ++symbol) {
#pragma GCC unroll 10
        for (std::ptrdiff_t bit = 0; bit < Width; ++bit) {
            to[bit * symbols + symbol] = from[symbol * Width + bit];
        }
    }
}

inline void deinterleave(const std::int8_t* from, int symbols, int width, std::int8_t* to)
{
    in_groups<10>(0, width, [=](auto size, int) {
        deinterleave_by<decltype(size)::value>(from, symbols, to);
    });
}

inline void flip(const float* ratios, const std::uint8_t* __restrict bits, int count, float* out)
{
    int first = 0;
    for (; first + floats <= count; first += floats) {
        using Bytes [[gnu::vector_size(floats)]] = std::uint8_t;
        using Shorts [[gnu::vector_size(2 * floats)]] = std::uint16_t;
        Bytes bytes;
        __builtin_memcpy(&bytes, bits + first, sizeof bytes);
        const auto ones = __builtin_convertvector(__builtin_convertvector(bytes, Shorts), Integers);
        const Floats values = Lanes<widest>::load(ratios + first);
        Lanes<widest>::store(out + first, ones != 0 ? -values : values);
    }
    for (; first < count; ++first) {
        out[first] = bits[first] != 0 ? -ratios[first] : ratios[first];
    }
}

} // namespace
} // namespace gr::otfs::phy
