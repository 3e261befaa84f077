// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/otfs/phy/instruction_sets.h>

#include "../checks.h"
#include "kernels.h"

#include <atomic>

namespace gr::otfs::phy {
namespace {

std::vector<const Kernels*> available()
{
    std::vector<const Kernels*> found{ &portable_kernels };
#ifdef OTFS_X86_KERNELS
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
        found.push_back(&avx2_kernels);
        if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
            __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl")) {
            found.push_back(&avx512_kernels);
        }
    }
#endif
    return found;
}

std::atomic<const Kernels*>& chosen()
{
    static std::atomic<const Kernels*> kernels{ available().back() };
    return kernels;
}

} // namespace

const Kernels& simd() { return *chosen().load(std::memory_order_relaxed); }

std::vector<std::string> instruction_sets()
{
    std::vector<std::string> names;
    for (const auto* kernels : available()) {
        names.emplace_back(kernels->name);
    }
    return names;
}

std::string instruction_set() { return simd().name; }

void use_instruction_set(const std::string& name)
{
    std::string choices;
    for (const auto* kernels : available()) {
        if (name == kernels->name) {
            chosen() = kernels;
            return;
        }
        choices += std::string(choices.empty() ? "" : ", ") + kernels->name;
    }
    refuse("instruction set '", name, "' is not available on this processor: use one of ", choices);
}

} // namespace gr::otfs::phy
