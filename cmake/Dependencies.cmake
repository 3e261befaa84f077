# SPDX-License-Identifier: GPL-3.0-or-later
# Decides whether the blocks are built, and finds the libraries that phy needs.

if(SKBUILD AND NOT DEFINED OTFS_STANDALONE)
    # -I lets the Python that pip installs into see its own packages, which pip hides from a build.
    execute_process(COMMAND ${Python_EXECUTABLE} -I -c
                            "import importlib.util; assert importlib.util.find_spec('gnuradio.gr')"
                    RESULT_VARIABLE OTFS_STANDALONE OUTPUT_QUIET ERROR_QUIET)
endif()

if(NOT OTFS_STANDALONE)
    include(cmake/WithGnuradio.cmake NO_POLICY_SCOPE)
elseif(SKBUILD)
    message(STATUS "Building without GNU Radio: phy and studies, but no blocks")
    find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
    execute_process(COMMAND ${Python_EXECUTABLE} -c
                            "import pybind11; print(pybind11.get_include(), end='')"
                    OUTPUT_VARIABLE PYBIND11_INCLUDE_DIR)
    set(PYTHON_EXECUTABLE python) # pip puts the environment's own in the command
    set(PYTHON_VERSION_MAJOR ${Python_VERSION_MAJOR})
    set(PYTHON_VERSION_MINOR ${Python_VERSION_MINOR})
    set(PYTHON_EXTENSION_SUFFIX .${Python_SOABI}.so)
else()
    message(FATAL_ERROR "The standalone build is pip's: run `pip install '.[standalone]'`.")
endif()

find_package(Threads REQUIRED)
find_package(Eigen3 3.4 QUIET NO_MODULE)
find_package(Volk QUIET)
find_path(FFTW_INCLUDE_DIR fftw3.h)
find_library(FFTW_LIBRARY fftw3f)
find_path(BOOST_CRC_INCLUDE_DIR boost/crc.hpp)
foreach(needed Eigen3_FOUND Volk_FOUND FFTW_INCLUDE_DIR FFTW_LIBRARY BOOST_CRC_INCLUDE_DIR)
    if(NOT ${needed})
        message(FATAL_ERROR "${needed} is not set: gr-otfs needs Eigen 3.4, VOLK, FFTW in single "
                "precision and Boost's headers. Install a wheel, which needs none of them, or:\n"
                "  apt install libeigen3-dev 'libvolk*-dev' libfftw3-dev libboost-dev\n"
                "  conda install -c conda-forge eigen=3.4 volk fftw libboost-headers")
    endif()
endforeach()
add_library(otfs::fftw INTERFACE IMPORTED)
target_include_directories(otfs::fftw INTERFACE ${FFTW_INCLUDE_DIR})
target_link_libraries(otfs::fftw INTERFACE ${FFTW_LIBRARY})
