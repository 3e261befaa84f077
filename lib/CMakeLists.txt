# SPDX-License-Identifier: GPL-3.0-or-later
file(GLOB sources CONFIGURE_DEPENDS phy/*/*.cc blocks/*.cc)
add_library(gnuradio-otfs SHARED ${sources} phy/math/simd/dispatch.cc)
# Reading the headers of Eigen and GNU Radio takes most of the time, so each folder is one unit.
set_target_properties(gnuradio-otfs PROPERTIES UNITY_BUILD_MODE GROUP)
target_compile_options(gnuradio-otfs PRIVATE # it takes a unit's sources for headers
    $<$<CXX_COMPILER_ID:GNU>:-Wno-subobject-linkage>)
foreach(source IN LISTS sources)
    get_filename_component(folder ${source} DIRECTORY)
    get_filename_component(folder ${folder} NAME)
    set_source_files_properties(${source} PROPERTIES UNITY_GROUP ${folder})
endforeach()
target_include_directories(gnuradio-otfs PUBLIC
    $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>
    $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_link_libraries(gnuradio-otfs
    PUBLIC gnuradio::gnuradio-runtime
    PRIVATE gnuradio::gnuradio-fft gnuradio::gnuradio-fec fftw3f::fftw3f Eigen3::Eigen
            nlohmann_json::nlohmann_json Threads::Threads)
# Complex products need not recover infinities: frames that hold one are flagged and skipped.
target_compile_options(gnuradio-otfs PRIVATE
    -fno-math-errno $<$<CXX_COMPILER_ID:GNU>:-fcx-limited-range>)
target_compile_features(gnuradio-otfs INTERFACE cxx_std_17)
set_target_properties(gnuradio-otfs PROPERTIES DEFINE_SYMBOL gnuradio_otfs_EXPORTS)
if(NOT SKBUILD) # a wheel cannot hold the links that versions need
    set_target_properties(gnuradio-otfs PROPERTIES
        VERSION ${PROJECT_VERSION}
        SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR})
endif()

# Each line of the standard's tables becomes an initialiser.
foreach(graph graph1 graph2)
    set(table ${CMAKE_CURRENT_SOURCE_DIR}/phy/coding/ts38212/${graph}.csv)
    set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${table})
    file(STRINGS ${table} lines REGEX "^[0-9]")
    list(JOIN lines "},\n{" entries)
    file(CONFIGURE OUTPUT tables/${graph}.inc CONTENT "{${entries}}\n")
endforeach()
target_include_directories(gnuradio-otfs PRIVATE ${CMAKE_CURRENT_BINARY_DIR}/tables)

# The hot loops are compiled once for each instruction set, and chosen at run time.
function(add_kernels name)
    add_library(kernels-${name} OBJECT phy/math/simd/kernels.cc)
    target_include_directories(kernels-${name} PRIVATE ${PROJECT_SOURCE_DIR}/include)
    target_compile_definitions(kernels-${name} PRIVATE
        OTFS_KERNELS=${name}_kernels OTFS_KERNELS_NAME="${name}")
    target_compile_options(kernels-${name} PRIVATE -O3 -ffp-contract=fast ${ARGN})
    set_target_properties(kernels-${name} PROPERTIES POSITION_INDEPENDENT_CODE ON)
    target_sources(gnuradio-otfs PRIVATE $<TARGET_OBJECTS:kernels-${name}>)
endfunction()

add_kernels(portable)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
    add_kernels(avx2 -mavx2 -mfma)
    add_kernels(avx512 -mavx2 -mfma -mavx512f -mavx512dq -mavx512bw -mavx512vl)
    target_compile_definitions(gnuradio-otfs PRIVATE OTFS_X86_KERNELS)
endif()

install(TARGETS gnuradio-otfs EXPORT gnuradio-otfs LIBRARY DESTINATION ${install_library_dir})
