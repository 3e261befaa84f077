// SPDX-License-Identifier: GPL-3.0-or-later
// Compiled once for each instruction set, with OTFS_KERNELS naming the table. The headers here
// are for this file alone, and use C arrays: std::array has inline functions; see lanes.h.
#include "cells.h"
#include "columns.h"
#include "decisions.h"
#include "parity.h"
#include "products.h"
#include "ridge.h"
#include "spill.h"

namespace gr::otfs::phy {

const Kernels OTFS_KERNELS = { OTFS_KERNELS_NAME,
                               product,
                               real_product,
                               correlate<>,
                               multiply<false>,
                               multiply<true>,
                               apply_columns,
                               adjoint_columns,
                               separate,
                               separate_again,
                               spill,
                               ridge,
                               slice,
                               soft_slice,
                               posterior,
                               dft_columns,
                               scale,
                               real_dot,
                               add_squares,
                               quantise,
                               deinterleave,
                               flip,
                               update_layer,
                               layer_holds };

} // namespace gr::otfs::phy
