# SPDX-License-Identifier: GPL-3.0-or-later
function(add_otfs_library name)
    add_library(${name} SHARED ${ARGN})
    # Reading the headers of Eigen and GNU Radio takes most of the time, so each folder is one unit.
    set_target_properties(${name} PROPERTIES UNITY_BUILD_MODE GROUP)
    foreach(source IN LISTS ARGN)
        get_filename_component(folder ${source} DIRECTORY)
        get_filename_component(folder ${folder} NAME)
        set_source_files_properties(${source} PROPERTIES UNITY_GROUP ${folder})
    endforeach()
    target_compile_options(${name} PRIVATE # it takes a unit's sources for headers
        $<$<CXX_COMPILER_ID:GNU>:-Wno-subobject-linkage>)
    target_include_directories(${name} PUBLIC
        $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>
        $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
    # Complex products need not recover infinities: frames that hold one are flagged and skipped.
    target_compile_options(${name} PRIVATE
        -fno-math-errno $<$<CXX_COMPILER_ID:GNU>:-fcx-limited-range>)
    target_compile_features(${name} INTERFACE cxx_std_17)
    set_target_properties(${name} PROPERTIES
        LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib INSTALL_RPATH "$ORIGIN")
    if(NOT SKBUILD) # a wheel cannot hold the links that versions need
        set_target_properties(${name} PROPERTIES
            VERSION ${PROJECT_VERSION}
            SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR})
    endif()
endfunction()

add_subdirectory(phy)
install(TARGETS gnuradio-otfs-phy EXPORT gnuradio-otfs LIBRARY DESTINATION ${install_library_dir})
if(OTFS_STANDALONE)
    return()
endif()

file(GLOB sources CONFIGURE_DEPENDS blocks/*.cc)
add_otfs_library(gnuradio-otfs ${sources})
target_link_libraries(gnuradio-otfs
    PUBLIC gnuradio-otfs-phy gnuradio::gnuradio-runtime
    PRIVATE otfs::fftw Eigen3::Eigen Volk::volk nlohmann_json::nlohmann_json Threads::Threads)
# phy takes GNU Radio's FFTW lock if that library is loaded, so it must not arrive while phy plans.
target_link_libraries(gnuradio-otfs PRIVATE
    "-Wl,--push-state,--no-as-needed,$<TARGET_FILE:gnuradio::gnuradio-fft>,--pop-state")
install(TARGETS gnuradio-otfs EXPORT gnuradio-otfs
        LIBRARY DESTINATION ${install_library_dir} NAMELINK_SKIP)
if(NOT SKBUILD)
    # So that -lgnuradio-otfs alone links both libraries.
    file(GENERATE OUTPUT installed/libgnuradio-otfs.so CONTENT "/* GNU ld script */
INPUT($<TARGET_SONAME_FILE_NAME:gnuradio-otfs> $<TARGET_SONAME_FILE_NAME:gnuradio-otfs-phy>)\n")
    install(FILES ${CMAKE_CURRENT_BINARY_DIR}/installed/libgnuradio-otfs.so
            DESTINATION ${install_library_dir})
endif()
