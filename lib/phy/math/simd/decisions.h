// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

// Kernels that weigh symbols against a constellation. The two axes are alike and independent.

#include "functions.h"

namespace gr::otfs::phy {
namespace {

template <typename Body>
void with_axis_bits(int axis_bits, const Body& body)
{
    in_groups<4>(0, axis_bits, [&](auto bits, int) { body(bits); });
}

// On each axis the levels are the odd multiples of `unit`. Folding a value about 0, and then
// about the middle of each half, brings the next bit's decision boundary to 0.
template <int AxisBits>
void fold(const Complex* symbols, int count, float unit, std::uint8_t* __restrict out)
{
    const auto* __restrict values = reinterpret_cast<const float*>(symbols);
    const float scale = 1 / unit;
    for (std::ptrdiff_t i = 0; i < count; ++i) {
#pragma GCC unroll 2
        for (int axis = 0; axis < 2; ++axis) {
            float value = values[2 * i + axis] * scale;
#pragma GCC unroll 4
            for (int bit = 0; bit < AxisBits; ++bit) {
                out[2 * (i * AxisBits + bit) + axis] = static_cast<std::uint8_t>(value < 0);
                value = static_cast<float>(1 << (AxisBits - 1 - bit)) - __builtin_fabsf(value);
            }
        }
    }
}

inline void slice(const Complex* symbols, int count, int axis_bits, float unit, std::uint8_t* bits)
{
    with_axis_bits(axis_bits,
                   [&](auto size) { fold<decltype(size)::value>(symbols, count, unit, bits); });
}

//! One axis of a vector of symbols. Level i lies at 2 i + 1 - levels units.
template <int Bits>
struct Axis {
    static constexpr int levels = 1 << Bits;

    static constexpr float level(int index) { return static_cast<float>(2 * index + 1 - levels); }
    //! As fold() decides it.
    static constexpr bool label(int index, int bit)
    {
        int value = 2 * index + 1 - levels;
        for (int folded = 0; folded < bit; ++folded) {
            value = (levels >> (folded + 1)) - (value < 0 ? -value : value);
        }
        return value < 0;
    }

    Floats logs[levels]; // of each level's likelihood

    //! `values` are in units, and so is the variance that `weight` is one over.
    Axis(Floats values, Floats weight)
    {
#pragma GCC unroll 16
        for (int i = 0; i < levels; ++i) {
            logs[i] = -weight * (values - level(i)) * (values - level(i));
        }
    }

    void likelihoods(Floats* shares) const
    {
        Floats best = logs[0];
#pragma GCC unroll 16
        for (int i = 1; i < levels; ++i) {
            best = larger(best, logs[i]);
        }
#pragma GCC unroll 16
        for (int i = 0; i < levels; ++i) {
            shares[i] = exponential(logs[i] - best);
        }
    }

    //! A bit's ratio from the nearest levels alone.
    Floats rough_ratio(int bit) const
    {
        Floats best[2] = { filled(-3e38F), filled(-3e38F) };
#pragma GCC unroll 16
        for (int i = 0; i < levels; ++i) {
            best[label(i, bit)] = larger(best[label(i, bit)], logs[i]);
        }
        return best[1] - best[0];
    }

    Floats ratio(const Floats* shares, int bit, Floats rough) const
    {
        constexpr float certain = 50; // beyond this, the farther levels' shares vanish
        Floats sums[2] = {};
#pragma GCC unroll 16
        for (int i = 0; i < levels; ++i) {
            sums[label(i, bit)] += shares[i];
        }
        return larger(rough, -rough) < certain ? logarithm(sums[1] / sums[0]) : rough;
    }

    //! Whether no value lies near a boundary. The rough ratios are then right to 1e-6.
    static bool all_clear(const Floats* rough)
    {
        constexpr float clear = 14;
        Floats unclear{};
#pragma GCC unroll 4
        for (int bit = 0; bit < Bits; ++bit) {
            unclear = rough[bit] * rough[bit] < clear * clear ? filled(1) : unclear;
        }
        return Lanes<widest>::sum_of_floats(unclear) == 0;
    }
};

//! Calls body(first, used) for each vector of symbols; `used` is a constant for whole ones.
template <typename Body>
[[gnu::always_inline]] inline void in_vectors(int count, const Body& body)
{
    int first = 0;
    for (; first + widest <= count; first += widest) {
        body(first, std::integral_constant<int, widest>());
    }
    if (first < count) {
        body(first, count - first);
    }
}

//! Pairs of floats that lie `step` pairs apart.
template <typename Count>
[[gnu::always_inline]] inline Floats gather_pairs(const void* from, int step, Count used)
{
    using Pairs = Lanes<widest>::Pairs;
    const int count = used;
    if (count == widest && step == 1) {
        return Lanes<widest>::load(from);
    }
    Pairs pairs{};
#pragma GCC unroll 8
    for (int i = 0; i < count; ++i) {
        double pair = 0;
        __builtin_memcpy(&pair, static_cast<const double*>(from) + i * step, sizeof pair);
        pairs[i] = pair;
    }
    return reinterpret_cast<Floats>(pairs);
}

template <typename Count>
[[gnu::always_inline]] inline void scatter_pairs(void* to, int step, Count used, Floats values)
{
    const auto* pairs = reinterpret_cast<const char*>(&values);
    const int count = used;
    if (count == widest && step == 1) {
        Lanes<widest>::store(to, values);
        return;
    }
#pragma GCC unroll 8
    for (int i = 0; i < count; ++i) {
        __builtin_memcpy(static_cast<double*>(to) + i * step, pairs + 8 * i, 8);
    }
}

//! One over the noise variance of each part of a vector of symbols, in units.
template <typename Count>
[[gnu::always_inline]] inline Floats weights_of(const NoisySymbols& noisy, int first, Count used)
{
    constexpr float least = 1e-12F; // keeps noise-free ratios finite
    Floats variances = filled(noisy.variance);
    if (noisy.variances != nullptr) {
        Lanes<widest / 2>::Vector each{};
        __builtin_memcpy(&each, noisy.variances + first, used * sizeof(float));
        variances = Lanes<widest>::doubled(each);
    }
    return noisy.unit * noisy.unit / larger(variances, filled(least));
}

template <int Bits>
void soft_slice_of(const NoisySymbols noisy, float* ratios)
{
    const Floats shared = weights_of(noisy, 0, 0);
    const float to_units = 1 / noisy.unit;
    in_vectors(
        noisy.count, [=](int first, auto used) __attribute__((always_inline)) {
            const Floats values = gather_pairs(noisy.values + first, 1, used) * to_units;
            const Floats weights =
                noisy.variances == nullptr ? shared : weights_of(noisy, first, used);
            float* const out = ratios + std::ptrdiff_t{ 2 } * Bits * first;
            if constexpr (Bits == 1) {
                scatter_pairs(out, 1, used, -4 * values * weights);
            } else {
                const Axis<Bits> axis(values, weights);
                Floats found[Bits];
#pragma GCC unroll 4
                for (int bit = 0; bit < Bits; ++bit) {
                    found[bit] = axis.rough_ratio(bit);
                }
                if (!Axis<Bits>::all_clear(found)) { // as few are at a high SNR
                    Floats shares[Axis<Bits>::levels];
                    axis.likelihoods(shares);
#pragma GCC unroll 4
                    for (int bit = 0; bit < Bits; ++bit) {
                        found[bit] = axis.ratio(shares, bit, found[bit]);
                    }
                }
                if (Bits == 2 && used == widest) {
                    Lanes<widest>::store_in_turn(out, found[0], found[1]);
                    return;
                }
#pragma GCC unroll 4
                for (int bit = 0; bit < Bits; ++bit) {
                    scatter_pairs(out + 2 * bit, Bits, used, found[bit]);
                }
            }
        });
}

inline void soft_slice(const NoisySymbols& noisy, float* ratios)
{
    with_axis_bits(noisy.axis_bits,
                   [&](auto size) { soft_slice_of<decltype(size)::value>(noisy, ratios); });
}

template <int Bits>
float posterior_of(const NoisySymbols noisy,
                   const float* priors,
                   Complex* means,
                   Complex* posterior_variances)
{
    using A = Axis<Bits>;
    const float unit = noisy.unit;
    Floats variances{};
    in_vectors(noisy.count, [=, &variances](int first, auto used) {
        A axis(gather_pairs(noisy.values + first, 1, used) * (1 / unit),
               weights_of(noisy, first, used));
        if (priors != nullptr) {
#pragma GCC unroll 4
            for (int bit = 0; bit < Bits; ++bit) {
                const Floats prior =
                    gather_pairs(priors + 2 * (std::ptrdiff_t{ Bits } * first + bit), Bits, used);
#pragma GCC unroll 16
                for (int i = 0; i < A::levels; ++i) {
                    axis.logs[i] = A::label(i, bit) ? axis.logs[i] + prior : axis.logs[i];
                }
            }
        }
        Floats shares[A::levels];
        axis.likelihoods(shares);
        Floats total{};
        Floats mean{};
        Floats spread{};
#pragma GCC unroll 16
        for (int i = 0; i < A::levels; ++i) {
            total += shares[i];
            mean += shares[i] * A::level(i);
        }
        total = 1 / total;
        mean *= total;
#pragma GCC unroll 16
        for (int i = 0; i < A::levels; ++i) {
            spread += shares[i] * ((mean - A::level(i)) * (mean - A::level(i)));
        }
        spread *= total;
        variances += used == widest ? spread : gather_pairs(&spread, 1, used);
        scatter_pairs(means + first, 1, used, mean * unit);
        if (posterior_variances != nullptr) {
            scatter_pairs(posterior_variances + first, 1, used, spread * (unit * unit));
        }
    });
    return Lanes<widest>::sum_of_floats(variances) * unit * unit;
}

inline float posterior(const NoisySymbols& noisy,
                       const float* priors,
                       Complex* means,
                       Complex* posterior_variances)
{
    float variance = 0;
    with_axis_bits(noisy.axis_bits, [&](auto size) {
        variance = posterior_of<decltype(size)::value>(noisy, priors, means, posterior_variances);
    });
    return variance;
}

} // namespace
} // namespace gr::otfs::phy
