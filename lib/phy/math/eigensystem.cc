// SPDX-License-Identifier: GPL-3.0-or-later
#include "eigensystem.h"

#include <Eigen/Eigenvalues>

namespace gr::otfs::phy {

Eigensystem::Eigensystem(const Eigen::MatrixXcd& matrix, bool with_vectors)
{
    const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXcd> solver(
        matrix, with_vectors ? Eigen::ComputeEigenvectors : Eigen::EigenvaluesOnly);
    values = solver.eigenvalues();
    if (with_vectors) {
        vectors = solver.eigenvectors();
    }
}

} // namespace gr::otfs::phy
