# SPDX-License-Identifier: GPL-3.0-or-later
set(package_dir ${PROJECT_BINARY_DIR}/python/gnuradio/otfs)
installed_path(to_library ${install_package_dir} ${install_library_dir})

function(add_extension name library)
    add_library(${name} MODULE ${ARGN})
    target_include_directories(${name} SYSTEM PRIVATE ${PYBIND11_INCLUDE_DIR})
    target_link_libraries(${name} PRIVATE ${library} Python::Module)
    target_compile_definitions(${name} PRIVATE ${PYBIND11_DEFINITIONS})
    target_compile_options(${name} PRIVATE -O1) # glue: compile time matters more
    set_target_properties(${name} PROPERTIES
        PREFIX "" SUFFIX ${PYTHON_EXTENSION_SUFFIX}
        LIBRARY_OUTPUT_DIRECTORY ${package_dir}
        INSTALL_RPATH "$ORIGIN/${to_library}")
    install(TARGETS ${name} LIBRARY DESTINATION ${install_package_dir})
endfunction()

file(GLOB kernel_bindings CONFIGURE_DEPENDS bindings/*kernels.cc)
file(GLOB block_bindings CONFIGURE_DEPENDS bindings/*blocks.cc)
add_extension(_kernels gnuradio-otfs-phy ${kernel_bindings})
if(NOT OTFS_STANDALONE)
    add_extension(_blocks gnuradio-otfs ${block_bindings})
endif()

# The build tree links to the sources, so an edit to Python needs no rebuild.
file(MAKE_DIRECTORY ${package_dir})
file(GLOB entries CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} [a-z]* __[im]*.py)
list(REMOVE_ITEM entries bindings)
foreach(entry IN LISTS entries)
    file(CREATE_LINK ${CMAKE_CURRENT_SOURCE_DIR}/${entry} ${package_dir}/${entry} SYMBOLIC)
endforeach()
install(DIRECTORY ./ DESTINATION ${install_package_dir}
        PATTERN bindings EXCLUDE PATTERN __pycache__ EXCLUDE PATTERN CMakeLists.txt EXCLUDE
        PATTERN *.pyi EXCLUDE)

# The command and the record of the build: first for the build tree, then for the install.
function(configure_copy command record)
    configure_file(${PROJECT_SOURCE_DIR}/cmake/gr_otfs.in ${command} @ONLY)
    configure_file(${PROJECT_SOURCE_DIR}/cmake/_build.py.in ${record} @ONLY)
endfunction()

set(python_path "\"../python\", \"${GNURADIO_PYTHON_SITE}\", \"../site\"")
set(to_blocks ${PROJECT_SOURCE_DIR}/grc)
set(to_site ../../../site)
configure_copy(${PROJECT_BINARY_DIR}/bin/gr_otfs ${package_dir}/_build.py)

if(SKBUILD)
    set(python_path "") # the environment that pip installed into decides
else()
    installed_path(to_root ${install_command_dir} ${install_package_dir}/../..)
    installed_path(to_site ${install_command_dir} ${install_site_dir})
    set(python_path "\"${to_root}\", \"${GNURADIO_PYTHON_SITE}\", \"${to_site}\"")
endif()
installed_path(to_blocks ${install_package_dir} ${install_blocks_dir})
installed_path(to_site ${install_package_dir} ${install_site_dir})
configure_copy(installed/gr_otfs installed/_build.py)
install(PROGRAMS ${CMAKE_CURRENT_BINARY_DIR}/installed/gr_otfs DESTINATION ${install_command_dir})
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/installed/_build.py DESTINATION ${install_package_dir})

configure_file(${PROJECT_SOURCE_DIR}/cmake/gnuradio.py.in ${package_dir}/../__init__.py COPYONLY)
configure_file(${PROJECT_SOURCE_DIR}/cmake/sitecustomize.py.in
               ${PROJECT_BINARY_DIR}/python/sitecustomize.py @ONLY)
configure_file(${PROJECT_SOURCE_DIR}/cmake/in-build.in ${PROJECT_BINARY_DIR}/in-build @ONLY)
configure_file(${PROJECT_SOURCE_DIR}/cmake/python.in ${PROJECT_BINARY_DIR}/bin/python @ONLY)
file(CREATE_LINK python ${PROJECT_BINARY_DIR}/bin/python3 SYMBOLIC)
