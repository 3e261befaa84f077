// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "../math/vectors.h"
#include "disturbance.h"
#include "search.h"
#include "step.h"

namespace gr::otfs::phy::estimation {

//! Explains a sounding's window as a sum of echoes: search, refine, and search again.
class Fitter
{
public:
    struct Limits {
        int max_paths;       //!< of one user
        double weakest_path; //!< as a fraction of the power that the window was scaled to
        bool data_leaks;
        bool dense; //!< whether a grid may take the place of paths that explain too little
    };

    Fitter(Sounding sounding, int antennas, const Limits& limits);
    Fitter(const Fitter&) = delete;
    Fitter& operator=(const Fitter&) = delete;
    ~Fitter() = default;

    const Sounding& sounding() const { return d_sounding; }

    //! The noise in what fit() left of the window.
    double noise_variance(const std::vector<PathFit>& users)
    {
        return d_disturbance.noise_alone(d_residual, users);
    }

    //! Takes one antenna's (symbols, delay_bins) cells.
    void observe(int antenna, ConstView cells);

    //! The fit expects cells of about unit power.
    double window_power() const { return energy(d_window) / d_window.rows / d_window.cols; }
    void amplify(double gain) { scale(d_window, d_window, static_cast<float>(gain)); }

    //! Adds a user's echoes to what was observed.
    void add(int user, const PathFit& echoes) { apply(user, echoes, d_window, Store::add); }

    //! Improves the users' echoes, which may start empty.
    void fit(std::vector<PathFit>& users);

private:
    void build_atoms(const std::vector<PathFit>& users);
    void update_residual(const std::vector<PathFit>& users);
    void apply(int user, const PathFit& echoes, View window, Store store);
    void find_paths(std::vector<PathFit>& users);
    int propose(std::vector<PathFit>& users);
    void try_dense(int user, PathFit& echoes);
    void refine(std::vector<PathFit>& users);
    Linearisation linearise(int first, int count);
    void keep_in_range(PathFit& echoes) const;

    Sounding d_sounding;
    int d_antennas;
    Limits d_limits;
    std::vector<bool> d_unsettled; // for each user: the last search still found a clear peak
    Search d_search;
    Disturbance d_disturbance;
    Matrix d_window;   // (antennas * rows, columns)
    Matrix d_residual; // the same shape
    // Two rows a path, for all users: the atom and its derivative.
    Matrix d_doppler_atoms, d_delay_atoms, d_weighted_atoms, d_projections;
    Matrix d_amplitudes; // (antennas * rows, paths)
    Matrix d_doppler_gram, d_delay_gram;
};

} // namespace gr::otfs::phy::estimation
