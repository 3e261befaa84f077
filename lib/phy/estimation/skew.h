// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "path_fit.h"

namespace gr::otfs::phy::estimation {

/*!
 * \brief Notices receive chains that lie apart in time.
 *
 * Every path then comes late, or early, at the same antenna. From about a bin apart it shows as
 * *twins*: two paths of one Doppler shift, each at antennas of its own. Each echo would need
 * several paths in its place, and finding that out path by path takes longer than fitting taps.
 */
class Skew
{
public:
    explicit Skew(int antennas) : d_late(antennas), d_early(antennas) { reset(); }

    void reset()
    {
        d_late.setZero();
        d_early.setZero();
        d_paths = 0;
    }

    //! For each antenna: the cost's pull on one path's delay, and its curvature, in bins.
    void add(const Eigen::ArrayXd& pulls, const Eigen::ArrayXd& curvatures)
    {
        constexpr double least_skew = 0.04;     // bins; less than this spares few of the paths
        constexpr double least_curvature = 200; // with less, noise alone moves a path that far
        if (curvatures.mean() > least_curvature) {
            const Eigen::ArrayXd lateness = pulls / curvatures - pulls.sum() / curvatures.sum();
            const Eigen::ArrayXd least = curvatures.rsqrt().max(least_skew);
            d_late += (lateness > least).cast<int>();
            d_early += (lateness < -least).cast<int>();
            ++d_paths;
        }
    }

    //! Each twin votes as a path does.
    void add_twins(const PathFit& fit)
    {
        constexpr double same_doppler = 0.1, farthest = 4; // bins
        constexpr double least_significance = 30; // at an antenna; weaker gains are mostly noise
        constexpr double lopsided = 0.7; // one twin has 85% of the pair's power at an antenna
        const Eigen::ArrayXXd powers = fit.gains.cwiseAbs2();
        const auto clear = [&](int path) {
            return fit.significance(path) > least_significance * static_cast<double>(powers.cols());
        };
        for (int first = 0; first < fit.size(); ++first) {
            for (int second = 0; second < fit.size(); ++second) {
                const double gap = fit.places[second].delay - fit.places[first].delay;
                const double shift = fit.places[second].doppler - fit.places[first].doppler;
                if (gap > 0 && gap < farthest && std::abs(shift) < same_doppler && clear(first) &&
                    clear(second)) {
                    const Eigen::ArrayXd early = powers.row(first), late = powers.row(second);
                    const Eigen::ArrayXd lateness = (late - early) / (late + early);
                    if (lateness.maxCoeff() > lopsided && lateness.minCoeff() < -lopsided) {
                        d_late += 2 * (lateness > lopsided).cast<int>();
                        d_early += 2 * (lateness < -lopsided).cast<int>();
                    }
                }
            }
        }
    }

    bool found() const
    {
        constexpr int least_votes = 4; // fewer clusters may lean the same way by chance
        const int votes = d_late.max(d_early).maxCoeff();
        return votes >= least_votes && 3 * votes >= 2 * d_paths;
    }

private:
    Eigen::ArrayXi d_late, d_early; // how many paths are so at each antenna
    int d_paths = 0;
};

} // namespace gr::otfs::phy::estimation
