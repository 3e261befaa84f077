// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>
#include <vector>

namespace gr::otfs::phy {

//! Judges from the equaliser's variances how much another pass would help.
class Progress
{
public:
    //! Takes each user's variance after a pass, and the least that it could become.
    double promise_db(const std::vector<double>& variances, const std::vector<double>& bounds)
    {
        double promise = d_variances.empty() ? std::numeric_limits<double>::infinity() : 0;
        d_gains_db.resize(variances.size());
        for (std::size_t user = 0; user < d_variances.size(); ++user) {
            const double gain = 10 * std::log10(d_variances[user] / variances[user]);
            if (gain > 0 && std::isfinite(gain)) {
                // The gains fall about geometrically, at first to 0.6 of themselves or less.
                const double before = d_gains_db[user];
                const double next = gain * (before > 0 ? std::min(1.0, gain / before) : 0.6);
                promise = std::max(promise,
                                   std::min(next, 10 * std::log10(variances[user] / bounds[user])));
            }
            d_gains_db[user] = gain;
        }
        d_variances = variances;
        return promise;
    }

private:
    std::vector<double> d_variances;
    std::vector<double> d_gains_db;
};

} // namespace gr::otfs::phy
