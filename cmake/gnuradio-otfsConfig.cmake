# SPDX-License-Identifier: GPL-3.0-or-later
# Defines gnuradio::gnuradio-otfs, and gnuradio::gnuradio-otfs-phy, which is the kernels alone.
include(CMakeFindDependencyMacro)
include("${CMAKE_CURRENT_LIST_DIR}/GnuradioPolicies.cmake" NO_POLICY_SCOPE)
find_dependency(Gnuradio 3.10)
include("${CMAKE_CURRENT_LIST_DIR}/gnuradio-otfsTargets.cmake")
