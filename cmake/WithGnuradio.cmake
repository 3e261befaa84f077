# SPDX-License-Identifier: GPL-3.0-or-later
# Finds GNU Radio, and the very Python and pybind11 that it was built with. Those that come
# first on PATH, from pyenv, conda or pip, would build a module that cannot be imported.

find_program(GNURADIO_CONFIG_INFO gnuradio-config-info REQUIRED)
execute_process(COMMAND ${GNURADIO_CONFIG_INFO} --prefix
                OUTPUT_VARIABLE GNURADIO_PREFIX OUTPUT_STRIP_TRAILING_WHITESPACE)
execute_process(COMMAND ${GNURADIO_CONFIG_INFO} --pybind
                OUTPUT_VARIABLE GNURADIO_PYBIND OUTPUT_STRIP_TRAILING_WHITESPACE)
execute_process(COMMAND ${GNURADIO_CONFIG_INFO} --version
                OUTPUT_VARIABLE GNURADIO_VERSION OUTPUT_STRIP_TRAILING_WHITESPACE)
get_filename_component(GNURADIO_PREFIX "${GNURADIO_PREFIX}" ABSOLUTE) # drops a trailing slash
list(PREPEND CMAKE_PREFIX_PATH ${GNURADIO_PREFIX})

include(cmake/GnuradioPolicies.cmake NO_POLICY_SCOPE)
# Sets PYTHON_EXECUTABLE, GR_PYTHON_DIR and the Python::Module target.
find_package(Gnuradio 3.10 REQUIRED COMPONENTS blocks fft)
if(PYTHON_VERSION_STRING VERSION_LESS 3.11)
    message(FATAL_ERROR "This GNU Radio runs on Python ${PYTHON_VERSION_STRING}, and gr-otfs needs "
            "3.11 or later. With conda, make the environment with python=3.11.")
endif()
find_package(nlohmann_json 3.9 REQUIRED)

# Only the headers are needed, and pybind11's own CMake package would look for another Python.
find_path(PYBIND11_INCLUDE_DIR pybind11/pybind11.h HINTS ${GNURADIO_PREFIX}/include REQUIRED)
file(STRINGS ${PYBIND11_INCLUDE_DIR}/pybind11/detail/common.h pybind_version
     REGEX "^#define PYBIND11_VERSION_(MAJOR|MINOR) ")
string(REGEX MATCHALL " [0-9]+" pybind_version "${pybind_version}")
string(REPLACE "; " "." pybind_version "${pybind_version}")
string(STRIP "${pybind_version}" pybind_version)
if(GNURADIO_PYBIND MATCHES "^[0-9]" AND NOT GNURADIO_PYBIND MATCHES "^${pybind_version}\\.")
    message(WARNING "GNU Radio was built with pybind11 ${GNURADIO_PYBIND}, but "
            "${PYBIND11_INCLUDE_DIR} holds ${pybind_version}. If the import fails with "
            "'referenced unknown base type', set PYBIND11_INCLUDE_DIR to matching headers.")
endif()

# pybind11 shares types only between modules with equal compiler tags, and conda-forge's GNU Radio
# leaves its tags blank.
file(STRINGS ${Gnuradio_DIR}/GrPybind.cmake blank_tags REGEX "PYBIND11_COMPILER_TYPE=\"\"")
if(blank_tags)
    set(PYBIND11_DEFINITIONS PYBIND11_COMPILER_TYPE="" PYBIND11_BUILD_ABI="")
endif()

set(print_suffix "import sysconfig; print(sysconfig.get_config_var('EXT_SUFFIX'))")
execute_process(COMMAND ${PYTHON_EXECUTABLE} -c "${print_suffix}"
                OUTPUT_VARIABLE PYTHON_EXTENSION_SUFFIX OUTPUT_STRIP_TRAILING_WHITESPACE)

if(SKBUILD)
    execute_process(COMMAND ${Python_EXECUTABLE} -c "${print_suffix}"
                    OUTPUT_VARIABLE wheel_suffix OUTPUT_STRIP_TRAILING_WHITESPACE)
    if(NOT wheel_suffix STREQUAL PYTHON_EXTENSION_SUFFIX)
        message(FATAL_ERROR "GNU Radio needs Python ${PYTHON_VERSION_STRING}, and pip runs on "
                "another version. Install into an environment made with: "
                "${PYTHON_EXECUTABLE} -m venv --system-site-packages FOLDER")
    endif()
    return() # pip hides GNU Radio's Python package while it builds, and no launcher needs it
endif()

# Our launchers put this folder first, so that a NumPy from pip cannot shadow GNU Radio's.
execute_process(
    COMMAND ${PYTHON_EXECUTABLE} -c
            "import importlib.util, pathlib
print(pathlib.Path(importlib.util.find_spec('gnuradio.gr').origin).parents[2])"
    OUTPUT_VARIABLE GNURADIO_PYTHON_SITE OUTPUT_STRIP_TRAILING_WHITESPACE)
if(NOT GNURADIO_PYTHON_SITE)
    message(FATAL_ERROR "${PYTHON_EXECUTABLE} cannot import gnuradio: add GNU Radio's Python "
            "folder to PYTHONPATH, and unset PYTHONHOME.")
endif()
