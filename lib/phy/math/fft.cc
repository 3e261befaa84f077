// SPDX-License-Identifier: GPL-3.0-or-later
#include "fft.h"

#include "vectors.h"

#include <dlfcn.h>
#include <link.h>

#include <map>
#include <mutex>
#include <string>
#include <string_view>
#include <tuple>

namespace gr::otfs::phy {
namespace {

fftwf_complex* raw(const Complex* values)
{
    return reinterpret_cast<fftwf_complex*>(const_cast<Complex*>(values));
}

bool aligned(const Complex* values) { return fftwf_alignment_of(*raw(values)) == 0; }

/*!
 * A process has one FFTW planner, and GNU Radio guards it with a lock of its own. This takes that
 * lock if the process has loaded GNU Radio's FFT library, so that we need not link to it.
 */
std::unique_lock<std::mutex> lock_gnuradio_planner()
{
    std::string path;
    const auto find = [](dl_phdr_info* loaded, std::size_t, void* found) {
        if (std::string_view(loaded->dlpi_name).find("libgnuradio-fft.") == std::string::npos) {
            return 0;
        }
        *static_cast<std::string*>(found) = loaded->dlpi_name;
        return 1;
    };
    void* const library =
        dl_iterate_phdr(find, &path) != 0 ? dlopen(path.c_str(), RTLD_LAZY | RTLD_NOLOAD) : nullptr;
    // This is gr::fft::planner::mutex().
    void* const mutex = library != nullptr ? dlsym(library, "_ZN2gr3fft7planner5mutexEv") : nullptr;
    if (mutex == nullptr) {
        return {};
    }
    return std::unique_lock(reinterpret_cast<std::mutex& (*)()>(mutex)());
}

// Plans are shared and never destroyed: executing one is thread-safe, planning is not.
fftwf_plan shared_plan(int size, Direction direction, int columns)
{
    static std::map<std::tuple<int, Direction, int>, fftwf_plan> plans;
    static std::mutex mutex;
    const std::lock_guard lock(mutex);
    auto& plan = plans[{ size, direction, columns }];
    if (plan == nullptr) {
        const auto planner_lock = lock_gnuradio_planner();
        const Matrix buffers(2, size * columns);
        // A measured plan is about a tenth faster, but rounds differently from run to run.
        plan = fftwf_plan_many_dft(1, &size, columns, raw(buffers[0]), nullptr, columns, 1,
                                   raw(buffers[1]), nullptr, columns, 1,
                                   static_cast<int>(direction), FFTW_ESTIMATE);
    }
    return plan;
}

} // namespace

Fft::Fft(int size, Direction direction, int columns)
    : d_values(size * columns), d_plan(shared_plan(size, direction, columns))
{
}

void Fft::operator()(const Complex* in, Complex* out)
{
    if (aligned(in) && aligned(out)) {
        fftwf_execute_dft(d_plan, raw(in), raw(out));
        return;
    }
    d_aligned.reshape(2, d_values);
    std::copy_n(in, d_values, d_aligned[0]);
    fftwf_execute_dft(d_plan, raw(d_aligned[0]), raw(d_aligned[1]));
    std::copy_n(d_aligned[1], d_values, out);
}

ColumnDft::ColumnDft(int size, int first, int count, Direction direction, double gain)
    : d_zero_row(-first),
      d_tones(std::min(size / 2, std::max(-first, first + count - 1)) + 1, size / 2 + 1),
      d_folded(2 * d_tones.cols, 64) // a strip that fits the first-level cache
{
    const Matrix rows = dft_rows(size, 0, d_tones.rows, direction);
    for (int k = 0; k < d_tones.rows; ++k) {
        for (int n = 0; n < d_tones.cols; ++n) {
            const bool own_mirror = 2 * n % size == 0; // and so it is counted twice
            d_tones[k][n] = rows[k][n] * static_cast<float>(own_mirror ? gain / 2 : gain);
        }
    }
}

void ColumnDft::operator()(ConstView in, View out)
{
    for (int first = 0; first < in.cols; first += d_folded.cols) {
        const int width = std::min(d_folded.cols, in.cols - first);
        simd().dft_columns(out.columns(first, width), in.columns(first, width), d_tones, d_zero_row,
                           d_folded);
    }
}

int fast_length(int least)
{
    int power = 8;
    while (power < least) {
        power *= 2;
    }
    for (const int eighths : { 5, 6 }) {
        if (power / 8 * eighths >= least && power >= 16) {
            return power / 8 * eighths;
        }
    }
    return power;
}

Matrix dft_rows(int size, int first, int count, Direction direction)
{
    Matrix rows(count, size);
    for (int row = 0; row < count; ++row) {
        const double cycles = static_cast<double>(direction) * (first + row) / size;
        fill_tone(rows[row], size, 1 / std::sqrt(size), cycles);
    }
    return rows;
}

} // namespace gr::otfs::phy
