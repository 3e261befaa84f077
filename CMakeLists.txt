# SPDX-License-Identifier: GPL-3.0-or-later
cmake_minimum_required(VERSION 3.18...3.25)
# Every other statement of the version is made from this one.
project(gr-otfs VERSION 0.2.0 DESCRIPTION "Multi-user MIMO-OTFS for GNU Radio" LANGUAGES CXX C)

if(NOT CMAKE_BUILD_TYPE)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
option(CMAKE_UNITY_BUILD "Compile several sources as one, which halves the time" ON)
add_compile_options(-Wall -Wextra)

include(GNUInstallDirs)
include(cmake/Dependencies.cmake)
include(cmake/Layout.cmake)
include(cmake/Sigmf.cmake)

add_subdirectory(lib)
add_subdirectory(python/otfs)
if(NOT OTFS_STANDALONE)
    install(DIRECTORY grc/ DESTINATION ${install_blocks_dir} FILES_MATCHING PATTERN *.yml)
endif()
if(SKBUILD)
    return()
endif()

add_subdirectory(benchmarks)
include(cmake/Install.cmake)

enable_testing()
add_test(NAME fetch-sigmf COMMAND ${CMAKE_COMMAND} --build ${PROJECT_BINARY_DIR} --target sigmf)
add_test(NAME pytest
         COMMAND ${PROJECT_BINARY_DIR}/in-build python -m pytest
         WORKING_DIRECTORY ${PROJECT_SOURCE_DIR})
set_tests_properties(pytest PROPERTIES DEPENDS fetch-sigmf ENVIRONMENT OPENBLAS_NUM_THREADS=1)
