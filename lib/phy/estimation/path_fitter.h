// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "../math/simd/kernels.h"
#include "disturbance.h"
#include "search.h"
#include "step.h"

namespace gr::otfs::phy::estimation {

//! Explains a dictionary's window as a sum of paths: search, refine, and search again.
class PathFitter
{
public:
    struct Limits {
        int max_paths;       //!< of one user
        double weakest_path; //!< as a fraction of the power that the window was scaled to
        bool gives_up;       //!< on a user whose paths turn out to be crowded
    };

    PathFitter(Dictionary& dictionary,
               Disturbance& disturbance,
               int antennas,
               const Limits& limits);

    /*!
     * Improves the users' paths, which may start empty. A user who is crowded gets no more.
     * `others` are the channels that have been taken out of the window.
     */
    void fit(ConstView window, const Explained& others, std::vector<PathFit>& users);

    //! One step from the paths as they are, with the disturbance as it is, and with no search.
    void follow(ConstView window, std::vector<PathFit>& users);

    //! What either left of the window.
    ConstView residual() const { return d_residual; }

    //! Adds one user's echoes to a window, or subtracts them.
    void apply(int user, const PathFit& paths, View window, Store store);

private:
    void build_atoms(const std::vector<PathFit>& users);
    void update_residual(const std::vector<PathFit>& users);
    int propose(std::vector<PathFit>& users);
    bool give_up(std::vector<PathFit>& users, int round) const;
    double step_all(std::vector<PathFit>& users, Skew* skew = nullptr);
    bool refine(std::vector<PathFit>& users, bool watch_skew = false);
    Linearisation linearise(int first, int count);
    void keep_in_range(PathFit& echoes) const;

    Dictionary& d_dictionary;
    Disturbance& d_disturbance;
    int d_antennas;
    Limits d_limits;
    Search d_search;
    ConstView d_window{}; // (antennas * rows, columns)
    Explained d_others;
    Matrix d_residual; // the window's shape
    // Two rows a path, for all users: the atom and its derivative.
    Matrix d_doppler_atoms, d_delay_atoms, d_weighted_atoms, d_projections;
    Matrix d_amplitudes; // (antennas * rows, paths)
    Matrix d_doppler_gram, d_delay_gram;
};

} // namespace gr::otfs::phy::estimation
