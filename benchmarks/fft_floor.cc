// SPDX-License-Identifier: GPL-3.0-or-later
// Times one single-precision FFTW transform, with a measured plan and its data in the cache.
// It prints a line when it is ready, and takes a short sample every 10 ms until its input ends.
// Then it prints the mean of the samples, in processor seconds.
#include <fftw3.h>
#include <poll.h>

#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <ctime>

namespace {

double run(fftwf_plan plan, long count)
{
    const auto start = std::clock();
    for (long i = 0; i < count; ++i) {
        fftwf_execute(plan);
    }
    return static_cast<double>(std::clock() - start) / CLOCKS_PER_SEC / static_cast<double>(count);
}

} // namespace

int main(int argc, char** argv)
{
    const long length = argc == 2 ? std::strtol(argv[1], nullptr, 10) : 0;
    if (length < 1 || length > 1 << 20) {
        std::fputs("usage: fft_floor LENGTH\n", stderr);
        return 2;
    }
    auto* in = fftwf_alloc_complex(length);
    auto* out = fftwf_alloc_complex(length);
    auto* plan = fftwf_plan_dft_1d(static_cast<int>(length), in, out, FFTW_FORWARD, FFTW_MEASURE);
    std::memset(in, 0, length * sizeof *in);
    std::puts("ready");
    std::fflush(stdout);

    const long batch = 1 + (1 << 19) / length;
    double sum = 0;
    int samples = 0;
    for (pollfd input{ 0, POLLIN, 0 }; samples == 0 || poll(&input, 1, 10) == 0; ++samples) {
        run(plan, 1 + batch / 8); // fills the caches again
        sum += run(plan, batch);
    }
    std::printf("%.6e\n", sum / samples);
    fftwf_destroy_plan(plan);
    fftwf_free(in);
    fftwf_free(out);
}
