# SPDX-License-Identifier: GPL-3.0-or-later
add_executable(fft_floor fft_floor.cc)
target_link_libraries(fft_floor PRIVATE otfs::fftw)
set_target_properties(fft_floor PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)
