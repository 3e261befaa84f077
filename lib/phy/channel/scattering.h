// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <map>

namespace gr::otfs::phy {

//! The statistics of a diffuse channel: a Doppler spectrum times a delay profile.
struct Scattering {
    using Powers = std::map<double, double>; //!< by place, in bins

    Powers spectrum; //!< sums to 1
    Powers profile;  //!< at one antenna

    double power() const
    {
        double sum = 0;
        for (const auto& tap : profile) {
            sum += tap.second;
        }
        return sum;
    }

    //! Takes `share` of other statistics, and keeps the rest of these.
    void blend(const Scattering& other, double share)
    {
        blend(spectrum, other.spectrum, share);
        blend(profile, other.profile, share);
    }

private:
    static void blend(Powers& powers, const Powers& others, double share)
    {
        for (auto& entry : powers) {
            entry.second *= 1 - share;
        }
        for (const auto& [place, power] : others) {
            powers[place] += share * power;
        }
    }
};

} // namespace gr::otfs::phy
