// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/phy/newton_estimator.h>

#include "../channel/match.h"
#include "../math/vectors.h"
#include "diffuse_fitter.h"
#include "path_fitter.h"

#include <optional>

namespace gr::otfs::phy::estimation {

//! Explains a dictionary's window, and chooses for each user between paths and a diffuse channel.
class Fitter
{
public:
    //! `weakest_path` is a fraction of the power that the window is scaled to.
    Fitter(std::unique_ptr<Dictionary> dictionary,
           int antennas,
           const NewtonSettings& settings,
           double weakest_path);
    Fitter(const Fitter&) = delete;
    Fitter& operator=(const Fitter&) = delete;
    ~Fitter() = default;

    //! Takes one antenna's (symbols, delay_bins) cells.
    void observe(int antenna, ConstView cells);

    //! Takes a whole window, whose noise is known by its power and its inverse covariance.
    void observe(ConstView window, double noise, const Eigen::MatrixXcd& precision);

    //! The fit expects cells of about unit power.
    double window_power() const { return energy(d_window) / d_window.rows / d_window.cols; }
    void amplify(double gain) { scale(d_window, d_window, static_cast<float>(gain)); }

    /*!
     * \param gain the one that the window was amplified by. The results are without it.
     * \param earlier each user's channel so far, which may have no paths
     * \param weights the factors that the antennas' cells hold, or none
     */
    std::vector<UserChannel>
    fit(double gain, Span<const UserChannel> earlier, Span<const float> weights);

    /*!
     * Prepares follow() for channels with the statistics of these, until the next fit(). `noise`
     * is with the gain, and without what leaks into the window.
     */
    void assume(Span<const UserChannel> channels, double gain, double noise);

    //! Fits with those statistics: the paths start at their places, and the taps keep their prior.
    std::vector<UserChannel> follow(Span<const float> weights);

    struct Verdict {
        Match match;
        double noise;        //!< as noise_variance()
        double error_factor; //!< on the channels' errors, for the noise that was found
    };
    //! Compares the result of follow() with what the statistics expect.
    Verdict judge();

    //! The noise in what fit() left of the window, with the gain.
    double noise_variance() { return d_disturbance.noise_alone(d_residual, d_explained); }

    //! How many values the last fit took from each antenna.
    double freedom() const { return d_explained.freedom; }

private:
    void choose_forms(Span<const UserChannel> earlier);
    void survey(ConstView window);
    void start_with_taps();
    void start_with_paths();
    std::vector<UserChannel> results(double gain, Span<const float> weights);
    bool lacks_echo(double excess);
    bool is_present(const PathFit& paths) const;
    UserChannel result_of(int user, double gain, Span<const float> weights);

    std::unique_ptr<Dictionary> d_owned;
    Dictionary& d_dictionary;
    int d_antennas;
    NewtonSettings d_settings;
    double d_weakest_path;
    Disturbance d_disturbance;
    Survey d_survey;
    Survey d_echo_survey; // of two antennas, since every recalled frame pays for it
    PathFitter d_path_fitter;
    DiffuseFitter d_diffuse_fitter;
    Matrix d_window;              // (antennas * rows, columns)
    Matrix d_rest;                // the same shape
    std::vector<PathFit> d_paths; // of each user
    std::vector<bool> d_diffuse;  // the same
    std::optional<double> d_known_noise;
    ConstView d_residual{};
    Explained d_explained;
    struct {
        std::vector<PathFit> paths;
        double gain;
    } d_assumed{};
};

} // namespace gr::otfs::phy::estimation
