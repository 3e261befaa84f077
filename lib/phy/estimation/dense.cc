// SPDX-License-Identifier: GPL-3.0-or-later
#include "dense.h"

#include "../math/vectors.h"

#include <Eigen/Eigenvalues>

#include <numeric>

namespace gr::otfs::phy::estimation {
namespace {

using Eigen::MatrixXcd;
using Eigen::MatrixXd;
using Eigen::VectorXd;

// In bins. Below 1, a few neighbours add up to any place between them.
constexpr double delay_spacing = 0.75;
constexpr double doppler_spacing = 0.5;
constexpr int most_delays = 160;
constexpr int most_dopplers = limits::paths / most_delays;
constexpr int spectrum_updates = 5;

std::vector<double> grid_over(double first, double last, double spacing)
{
    std::vector<double> grid(static_cast<std::size_t>((last - first) / spacing) + 1);
    const double start = (first + last - spacing * static_cast<double>(grid.size() - 1)) / 2;
    for (std::size_t i = 0; i < grid.size(); ++i) {
        grid[i] = start + spacing * static_cast<double>(i);
    }
    return grid;
}

//! out(i, j) is the inner product of row i of `conjugated` with row j of `plain`.
MatrixXcd inner_products(ConstView conjugated, ConstView plain)
{
    Matrix products(plain.rows, conjugated.rows);
    simd().correlate(products, plain, conjugated);
    return transposed(products).cast<std::complex<double>>();
}

//! Mixes each row with its neighbours, which lowers the side lobes as a Hann window does.
MatrixXcd tapered(const MatrixXcd& values)
{
    const auto rest = values.rows() - 1;
    MatrixXcd mixed = 2 * values;
    mixed.topRows(rest) += values.bottomRows(rest);
    mixed.bottomRows(rest) += values.topRows(rest);
    return mixed;
}

//! The atoms along delay, or along Doppler.
struct Axis {
    std::vector<double> places;
    MatrixXcd gram;
    VectorXd noise; // what unit noise gives a tapered correlation
    VectorXd gain;  // what gains of unit variance give it, over that

    Axis(std::vector<double> its_places, MatrixXcd its_gram)
        : places(std::move(its_places)), gram(std::move(its_gram))
    {
        const MatrixXcd mixed = tapered(gram);
        noise = tapered(mixed.adjoint()).diagonal().real().cwiseMax(1e-20);
        gain = mixed.rowwise().squaredNorm().cwiseQuotient(noise).cwiseMax(1e-20);
    }
};

//! The atoms of one axis that are kept, in combinations that are independent a priori and in the
//! fit.
struct Modes {
    std::vector<int> kept;
    MatrixXcd shapes;   // (kept, modes)
    VectorXd strengths; // one axis's factor of each mode's signal-to-noise ratio

    Modes(const Axis& axis, const VectorXd& variances, int most) : kept(variances.size())
    {
        std::iota(kept.begin(), kept.end(), 0);
        std::stable_sort(kept.begin(), kept.end(),
                         [&](int a, int b) { return variances(a) > variances(b); });
        kept.resize(std::clamp<Eigen::Index>(
            (variances.array() > 1e-5 * variances.maxCoeff()).count(), 1, most));
        const VectorXd deviations = variances(kept).cwiseSqrt();
        const Eigen::SelfAdjointEigenSolver<MatrixXcd> solver(
            deviations.asDiagonal() * axis.gram(kept, kept) * deviations.asDiagonal());
        shapes = deviations.asDiagonal() * solver.eigenvectors();
        strengths = solver.eigenvalues().cwiseMax(0);
    }
};

//! The variance of each gain, as factors along delay and along Doppler.
std::pair<VectorXd, VectorXd>
measure_prior(const Axis& delays, const Axis& dopplers, const std::vector<MatrixXcd>& correlations)
{
    const auto antennas = static_cast<double>(correlations.size());
    MatrixXd excess = MatrixXd::Zero(delays.gram.rows(), dopplers.gram.rows());
    for (const auto& antenna : correlations) {
        excess += tapered(tapered(antenna).transpose()).cwiseAbs2().transpose();
    }
    excess = excess.cwiseQuotient(antennas * delays.noise * dopplers.noise.transpose()).array() - 1;
    const MatrixXd variances = excess.cwiseQuotient(delays.gain * dopplers.gain.transpose());

    // Every delay above the noise has an equal say, lest a line of sight hide the others' spectra.
    const double doubt = 3 / std::sqrt(antennas * static_cast<double>(excess.cols()) / 2.5);
    VectorXd profile = VectorXd::Zero(excess.rows());
    VectorXd spectrum = VectorXd::Zero(excess.cols());
    for (Eigen::Index delay = 0; delay < excess.rows(); ++delay) {
        const double level = excess.row(delay).mean();
        if (level > doubt) {
            profile(delay) = variances.row(delay).cwiseMax(0).sum();
            spectrum += variances.row(delay).transpose() * (level / (1 + level) / profile(delay));
        }
    }
    spectrum = spectrum.cwiseMax(0);
    return { profile, spectrum / std::max(spectrum.sum(), 1e-30) };
}

//! What the Wiener estimate multiplies each pair of modes by, and how much of each it keeps.
struct Shares {
    MatrixXd factors;
    MatrixXd kept;

    Shares(const Modes& in_delay, const Modes& in_doppler)
    {
        const MatrixXd ratios = in_delay.strengths * in_doppler.strengths.transpose();
        // Single-precision Gram matrices resolve no weaker mode.
        factors = (ratios.array() + 1 + 1e-7 * ratios.maxCoeff()).inverse();
        kept = ratios.cwiseProduct(factors);
    }
};

// The pilot samples the channel at a few instants only. Between and beyond them the estimate
// leans on the spectrum's edges, which MacKay's evidence updates sharpen.
VectorXd
sharpened(VectorXd spectrum, const Axis& dopplers, const Modes& in_delay, const MatrixXcd& observed)
{
    const auto antennas = observed.rows() / in_delay.strengths.size();
    for (int update = 0; update < spectrum_updates; ++update) {
        const Modes in_doppler(dopplers, spectrum, most_dopplers);
        const Shares shares(in_delay, in_doppler);
        const MatrixXcd modes =
            (observed(Eigen::all, in_doppler.kept) * in_doppler.shapes.conjugate())
                .cwiseProduct(shares.factors.replicate(antennas, 1));
        const VectorXd found = (modes * in_doppler.shapes.transpose()).colwise().squaredNorm();
        const VectorXd expected =
            in_doppler.shapes.cwiseAbs2() * shares.kept.colwise().sum().transpose() * antennas;
        spectrum(in_doppler.kept).array() *= found.array() / expected.array().max(1e-30);
    }
    return spectrum;
}

} // namespace

PathFit
fit_dense(Sounding& sounding, int user, ConstView window, ConstView weights, double mean_doppler)
{
    const int rows = sounding.rows();
    const int antennas = window.rows / rows;
    const auto [earliest, latest] = sounding.dense_delays();
    const auto delay_grid = grid_over(earliest, latest, delay_spacing);
    const auto doppler_grid =
        grid_over(-sounding.max_doppler() - 1, sounding.max_doppler() + 1, doppler_spacing);
    const auto delay_count = static_cast<int>(delay_grid.size());
    const auto doppler_count = static_cast<int>(doppler_grid.size());

    std::vector<Place> places(delay_count);
    std::transform(delay_grid.begin(), delay_grid.end(), places.begin(), [=](double delay) {
        return Place{ delay, mean_doppler };
    });
    Matrix delay_rows(2 * delay_count, window.cols);
    sounding.delay_atoms(user, places, delay_rows);
    places.resize(doppler_count);
    std::transform(doppler_grid.begin(), doppler_grid.end(), places.begin(), [](double doppler) {
        return Place{ 0, doppler };
    });
    Matrix doppler_rows(2 * doppler_count, rows);
    sounding.doppler_atoms(places, doppler_rows);
    const ConstView delay_atoms = delay_rows.slice(0, delay_count, 2);
    const ConstView doppler_atoms = doppler_rows.slice(0, doppler_count, 2);

    Matrix weighted(doppler_count, rows);
    simd().product(weighted, doppler_atoms, weights, Store::set);
    const Axis delays(delay_grid, inner_products(delay_atoms, delay_atoms));
    const Axis dopplers(doppler_grid, inner_products(doppler_atoms, weighted));
    const MatrixXcd beams = transposed(weighted).conjugate().cast<std::complex<double>>();
    std::vector<MatrixXcd> correlations; // (delays, Dopplers) for each antenna
    for (int first = 0; first < window.rows; first += rows) {
        correlations.emplace_back(inner_products(delay_atoms, window.slice(first, rows)) * beams);
    }

    const auto [profile, spectrum] = measure_prior(delays, dopplers, correlations);
    const Modes in_delay(delays, profile, most_delays);
    const auto kept = in_delay.strengths.size();
    MatrixXcd observed(antennas * kept, doppler_count); // each antenna's delay modes in turn
    for (int antenna = 0; antenna < antennas; ++antenna) {
        observed.middleRows(antenna * kept, kept) =
            in_delay.shapes.adjoint() * correlations[antenna](in_delay.kept, Eigen::all);
    }
    const Modes in_doppler(dopplers, sharpened(spectrum, dopplers, in_delay, observed),
                           most_dopplers);
    const Shares shares(in_delay, in_doppler);
    const MatrixXcd modes = observed(Eigen::all, in_doppler.kept) * in_doppler.shapes.conjugate();

    PathFit echoes;
    echoes.dense = true;
    echoes.freedom = shares.kept.sum();
    echoes.error = echoes.freedom /
                   (delays.gram.diagonal().real().mean() * dopplers.gram.diagonal().real().mean());
    for (const int delay : in_delay.kept) {
        for (const int doppler : in_doppler.kept) {
            echoes.places.push_back({ delays.places[delay], dopplers.places[doppler] });
        }
    }
    echoes.gains.resize(echoes.size(), antennas);
    for (int antenna = 0; antenna < antennas; ++antenna) {
        const MatrixXcd gains =
            in_delay.shapes * modes.middleRows(antenna * kept, kept).cwiseProduct(shares.factors) *
            in_doppler.shapes.transpose();
        echoes.gains.col(antenna) = gains.reshaped<Eigen::RowMajor>();
    }
    return echoes;
}

} // namespace gr::otfs::phy::estimation
