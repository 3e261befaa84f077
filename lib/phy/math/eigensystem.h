// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <Eigen/Core>

namespace gr::otfs::phy {

//! Of a Hermitian matrix, from the least value up. Eigen's solver is slow to compile, so only
//! one file holds it.
struct Eigensystem {
    Eigen::VectorXd values;
    Eigen::MatrixXcd vectors; //!< in columns; none unless they were asked for

    explicit Eigensystem(const Eigen::MatrixXcd& matrix, bool with_vectors = true);
};

} // namespace gr::otfs::phy
