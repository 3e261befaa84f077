// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "path_fit.h"

namespace gr::otfs::phy::estimation {

/*!
 * \brief What disturbs a window besides the known signals: noise, and leaked data.
 *
 * Fractional Doppler leaks data into the pilot rows, mostly into the outer ones and in a few
 * patterns. Weighting the rows by the inverse covariance uses all of them at low SNR, and
 * only their clean combinations at high SNR.
 */
class Disturbance
{
public:
    explicit Disturbance(const Dictionary& dictionary);

    //! Forgets the last frame, and takes the residual (antennas * rows, columns) as white.
    void reset(ConstView residual, double unfitted_share = 1);

    //! Forgets the last frame, and takes the noise from the quietest patterns of a whole window.
    void guess_noise(ConstView window);

    //! Forgets the last frame, and takes white noise of a known level.
    void set_noise(double noise);

    //! From now on the noise has this inverse covariance, or that of a higher level.
    void set_known(const Eigen::MatrixXcd& precision, double noise);

    //! Keeps the noise level, and weighs the rows for the data that leaks through a channel.
    //! With `paths_at` antennas, it comes along separate paths.
    void expect(const Explained& explained, int paths_at = 0);

    struct Levels {
        double noise; //!< as noise_variance()
        double alone; //!< as noise_alone()
    };
    //! A quicker update() and noise_alone(), with the weights of expect(), which stay.
    Levels measure(ConstView residual, const Explained& explained);

    //! What fractional delays leak of the data into one cell of a window of unit power.
    double usual_leak() const { return d_data_leaks ? delay_leak / d_columns : 0; }

    //! Measures the noise in the residual, given the paths through which data leaks.
    void update(ConstView residual, const Explained& explained);

    //! The noise, with the data that leaks along delay, which is alike in every row.
    double noise_variance() const { return d_noise; }
    //! The noise without that.
    double noise_alone(ConstView residual, const Explained& explained);

    ConstView weights() const { return d_weights; } //!< the transposed inverse covariance

private:
    static constexpr double delay_leak = 0.2; //!< of the data, into one row of a window

    //! Of the noise: the fit took up the rest.
    double unfitted_share(ConstView residual, const Explained& explained) const;
    //! Improves `noise`, and returns the rows' weights.
    Eigen::MatrixXcd
    separate(ConstView residual, const Explained& explained, double& noise, int refinements);
    //! No rows where that would not help.
    ConstView without_delay_leak(ConstView residual, double noise);
    Eigen::MatrixXcd leakage(const Explained& explained);
    Eigen::MatrixXcd covariance_of(ConstView residual);
    void set_weights(const Eigen::MatrixXcd& weights);

    ConstView d_basis;
    int d_columns;
    bool d_data_leaks;
    ConstView d_data_correlation;
    double d_noise = 1;
    double d_least_noise;
    Eigen::MatrixXcd d_colour; // the inverse covariance at unit power
    Matrix d_patterns;   // the weights of expect() at unit energy, which favour the cleanest rows
    double d_leaked = 0; // what they pass of the leaked data
    Matrix d_filtered;
    Matrix d_weights, d_tones, d_toeplitz, d_half, d_square, d_smoothed;
};

} // namespace gr::otfs::phy::estimation
