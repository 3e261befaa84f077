# SPDX-License-Identifier: GPL-3.0-or-later
# The frame and the signal processing, without GNU Radio.
file(GLOB sources CONFIGURE_DEPENDS */*.cc)
add_otfs_library(gnuradio-otfs-phy ${sources} math/simd/dispatch.cc)
target_link_libraries(gnuradio-otfs-phy PRIVATE
    otfs::fftw Eigen3::Eigen Volk::volk Threads::Threads ${CMAKE_DL_LIBS})
target_include_directories(gnuradio-otfs-phy SYSTEM PRIVATE ${BOOST_CRC_INCLUDE_DIR})
# The blocks also use parts that are not in the public headers. Calls within the library stay direct.
set_target_properties(gnuradio-otfs-phy PROPERTIES
    CXX_VISIBILITY_PRESET default VISIBILITY_INLINES_HIDDEN ON)
target_compile_options(gnuradio-otfs-phy PRIVATE -fno-semantic-interposition)
target_link_options(gnuradio-otfs-phy PRIVATE LINKER:-Bsymbolic-functions LINKER:--no-undefined)

# Each line of the standard's tables becomes an initialiser.
foreach(graph graph1 graph2)
    set(table ${CMAKE_CURRENT_SOURCE_DIR}/coding/ts38212/${graph}.csv)
    set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${table})
    file(STRINGS ${table} lines REGEX "^[0-9]")
    list(JOIN lines "},\n{" entries)
    file(CONFIGURE OUTPUT tables/${graph}.inc CONTENT "{${entries}}\n")
endforeach()
target_include_directories(gnuradio-otfs-phy PRIVATE ${CMAKE_CURRENT_BINARY_DIR}/tables)

# The hot loops are compiled once for each instruction set, and chosen at run time.
function(add_kernels name)
    add_library(kernels-${name} OBJECT math/simd/kernels.cc)
    target_include_directories(kernels-${name} PRIVATE ${PROJECT_SOURCE_DIR}/include)
    target_compile_definitions(kernels-${name} PRIVATE
        OTFS_KERNELS=${name}_kernels OTFS_KERNELS_NAME="${name}")
    target_compile_options(kernels-${name} PRIVATE -O3 -ffp-contract=fast ${ARGN})
    set_target_properties(kernels-${name} PROPERTIES POSITION_INDEPENDENT_CODE ON)
    target_sources(gnuradio-otfs-phy PRIVATE $<TARGET_OBJECTS:kernels-${name}>)
endfunction()

add_kernels(portable)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
    add_kernels(avx2 -mavx2 -mfma)
    add_kernels(avx512 -mavx2 -mfma -mavx512f -mavx512dq -mavx512bw -mavx512vl)
    target_compile_definitions(gnuradio-otfs-phy PRIVATE OTFS_X86_KERNELS)
endif()
