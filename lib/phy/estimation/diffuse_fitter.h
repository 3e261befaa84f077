// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "../channel/user_channel.h"
#include "disturbance.h"
#include "spectrum.h"

namespace gr::otfs::phy::estimation {

/*!
 * \brief Fits each user's channel linearly, as taps on a grid of delays by a few modes of time.
 *
 * The gains are a Wiener estimate. Its prior, a delay profile times a Doppler spectrum, is either
 * learnt from the same window or given.
 */
class DiffuseFitter
{
public:
    DiffuseFitter(Dictionary& dictionary, Disturbance& disturbance, int antennas);

    /*!
     * Fits the users who are `wanted`. The disturbance must hold a guess of the noise. `others`
     * are the channels that have been taken out of the window.
     */
    void fit(ConstView window,
             const Survey& survey,
             const std::vector<bool>& wanted,
             const Explained& others);

    /*!
     * Prepares sweep() for given statistics, and weighs the disturbance, which must hold the noise.
     * `others` are the paths beside them, and `gain` is the one that windows are amplified by.
     */
    void assume(Span<const UserChannel> channels, double gain, const Explained& others);

    //! Fits each user in turn to a residual. `again` if it is without the fits of the last sweep.
    void sweep(ConstView residual, bool again);

    //! Whether a user's gains are weaker or stronger than those statistics expect, by more
    //! than chance and a `tolerated` factor.
    bool contradicts(int index, double tolerated) const;
    double strongest_echo(const Survey& survey, int user)
    {
        return d_spectra.strongest_echo(survey, user);
    }

    //! What the latest fit left of the window.
    ConstView residual() const { return d_residual; }

    //! Adds one user's echo to a window, or subtracts it.
    void apply(int index, View window, Store store);

    //! Whether any tap of the user stands out of the noise.
    bool heard(int user) const { return !d_users[user].delays.empty(); }
    //! How many values were fitted, for each antenna.
    double freedom(int user) const { return d_users[user].freedom; }
    //! The expected power of the fit's error, at one antenna.
    double error(int user) const { return d_users[user].error; }
    void add_to(int user, Explained& explained) const;

    //! `gain` is the one that the window was amplified by.
    TapGrid to_taps(int index, double gain);

private:
    struct User {
        std::shared_ptr<const Scattering> given; // null while the statistics are learnt
        TimeModes modes;
        Ridge ridge;
        std::vector<double> delays;  // of each tap, in bins
        std::vector<double> profile; // each tap's variance
        Matrix atoms;                // (taps, columns)
        Matrix gram;                 // (taps, taps): its lower triangle
        std::vector<float> ratios;   // (modes * taps): each gain's variance over its noise
        Matrix gains;                // (modes * antennas, taps)
        Matrix echo;                 // (modes * antennas, columns)
        double freedom = 0;
        double error = 0;
    };

    void choose_taps(int index, const Survey& survey);
    void drop_weak_taps(User& user) const;
    void place_taps(User& user, const Scattering::Powers& profile, double gain) const;
    void make_atoms(int index);
    void set_ratios(User& user) const;
    void correlate(User& user);
    void count_freedom(User& user);
    void take_out(int index);
    void solve(int index, int solves);

    Dictionary& d_dictionary;
    Disturbance& d_disturbance;
    int d_antennas;
    Spectra d_spectra;
    std::vector<User> d_users;
    Matrix d_residual; // (antennas * rows, columns)
    Matrix d_sides, d_scratch;
};

} // namespace gr::otfs::phy::estimation
