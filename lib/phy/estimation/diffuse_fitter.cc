// SPDX-License-Identifier: GPL-3.0-or-later
#include "diffuse_fitter.h"

#include "../math/vectors.h"

#include <numeric>

namespace gr::otfs::phy::estimation {
namespace {

// In bins. Below 1, a few neighbours add up to any delay between them. The finer grid follows
// single echoes with fewer values, and is used while it stays small.
constexpr double fine_spacing = 0.5;
constexpr double coarse_spacing = 0.75;
constexpr std::size_t most_fine_taps = 24;
constexpr std::size_t many_taps = 36;

constexpr int spectrum_updates = 4; // further ones gain under 0.1 dB of NMSE
constexpr double tap_sigmas = 2.5; // by which a tap's first measurement must stand out of the noise
constexpr double misjudged = 1.5;  // a guess of the noise this far off has distorted the spectra
constexpr int most_taps = 160;     // bounds the cost where the delay guard is very long
constexpr double faint_tap = 0.1;  // of the noise in a tap: a Wiener estimate gains nothing below

} // namespace

DiffuseFitter::DiffuseFitter(Dictionary& dictionary, Disturbance& disturbance, int antennas)
    : d_dictionary(dictionary),
      d_disturbance(disturbance),
      d_antennas(antennas),
      d_spectra(dictionary),
      d_users(dictionary.users()),
      d_residual(antennas * dictionary.rows(), dictionary.columns())
{
}

void DiffuseFitter::fit(ConstView window,
                        const Survey& survey,
                        const std::vector<bool>& wanted,
                        const Explained& others)
{
    const auto explained = [&] {
        Explained all = others;
        for (int user = 0; user < d_dictionary.users(); ++user) {
            if (wanted[user]) {
                add_to(user, all);
            }
        }
        return all;
    };
    copy(window, d_residual);
    for (User& user : d_users) {
        user.freedom = 0;
        user.delays.clear();
        user.given.reset();
    }
    const auto for_wanted = [&](const auto& work) {
        for (int user = 0; user < d_dictionary.users(); ++user) {
            if (wanted[user]) {
                work(user);
            }
        }
    };
    const auto find_modes = [&](int user) {
        d_spectra.find_modes(user, d_spectra.power(user) * d_dictionary.tap_gain(),
                             d_users[user].modes);
    };
    // A second solve pays where the profile has gaps. With many taps it has few, and is dear.
    const auto solves_for = [&](int user) {
        return d_users[user].delays.size() > many_taps ? 1 : 2;
    };
    const double guess = d_disturbance.noise_variance();
    const bool one_sweep =
        d_dictionary.properties().whole_frame; // one user, in noise of a known level
    d_spectra.observe(survey, guess);
    d_disturbance.expect(explained());
    d_spectra.sharpen(d_disturbance.weights(), one_sweep ? spectrum_updates / 2 : spectrum_updates);
    for_wanted([&](int user) {
        find_modes(user);
        choose_taps(user, survey);
        solve(user, one_sweep ? solves_for(user) : 1);
    });
    if (one_sweep) {
        return;
    }

    // The second sweep sees the noise, and the other users, as the first has left them.
    d_disturbance.update(d_residual, explained());
    const double ratio = d_disturbance.noise_variance() / guess;
    const bool again = std::max(ratio, 1 / ratio) > misjudged;
    if (again) {
        d_spectra.sharpen(d_disturbance.weights(), spectrum_updates);
    }
    for_wanted([&](int user) {
        apply(user, d_residual, Store::add);
        if (again) {
            find_modes(user);
        }
        drop_weak_taps(d_users[user]);
        solve(user, solves_for(user));
    });
}

void DiffuseFitter::assume(Span<const UserChannel> channels, double gain, const Explained& others)
{
    Explained all = others;
    for (int index = 0; index < d_dictionary.users(); ++index) {
        const auto& given = d_users[index].given = channels[index].taps.scattering;
        d_spectra.assume(index, given ? given->spectrum : Scattering::Powers(),
                         given ? given->power() * gain * gain : 0);
        if (given) {
            d_spectra.add_to(index, all);
        }
    }
    d_disturbance.expect(all, all.spectrum.size() == others.spectrum.size() ? d_antennas : 0);
    d_spectra.weigh(d_disturbance.weights());
    for (int index = 0; index < d_dictionary.users(); ++index) {
        User& user = d_users[index];
        user.delays.clear();
        user.freedom = user.error = 0;
        if (d_spectra.power(index) > 0) {
            d_spectra.find_modes(index, d_spectra.power(index) * d_dictionary.tap_gain(),
                                 user.modes);
            place_taps(user, user.given->profile, gain);
        }
        if (heard(index)) {
            make_atoms(index);
            set_ratios(user);
            user.ridge.solve(user.gram, user.ratios, d_sides.reshape(0, user.gram.rows));
            count_freedom(user);
        }
    }
}

//! Shares each known tap between its two neighbours on this dictionary's grid.
void DiffuseFitter::place_taps(User& user, const Scattering::Powers& profile, double gain) const
{
    const auto [first, last] = d_dictionary.tap_range();
    const double least = faint_tap / (user.modes.strengths[0] * d_dictionary.tap_gain());
    const auto place = [&, first = first, last = last](double spacing) {
        std::vector<double> powers(static_cast<int>((last - first) / spacing) + 2);
        for (const auto& [delay, power] : profile) {
            if (delay >= first && delay <= last) {
                const double at = (delay - first) / spacing;
                const auto before = static_cast<int>(at);
                powers[before] += (before + 1 - at) * power * gain * gain;
                powers[before + 1] += (at - before) * power * gain * gain;
            }
        }
        user.delays.clear();
        user.profile.clear();
        for (int step = 0; first + step * spacing <= last; ++step) {
            if (const double power = powers[step]; power > least) {
                user.delays.push_back(first + step * spacing);
                user.profile.push_back(power);
            }
        }
    };
    place(fine_spacing);
    if (user.delays.size() > most_fine_taps) {
        place(coarse_spacing);
    }
    drop_weak_taps(user);
}

void DiffuseFitter::sweep(ConstView residual, bool again)
{
    if (residual.data != d_residual.data) {
        copy(residual, d_residual);
    }
    for (int index = 0; index < d_dictionary.users(); ++index) {
        if (User& user = d_users[index]; heard(index)) {
            if (again) {
                apply(index, d_residual, Store::add);
            }
            correlate(user);
            user.ridge.solve_again(user.gram, user.gains);
            take_out(index);
        }
    }
}

// Each gain's energy over its prior variance is its share of the freedom, on average.
bool DiffuseFitter::contradicts(int index, double tolerated) const
{
    constexpr double sigmas = 2;
    const User& user = d_users[index];
    const int taps = user.gains.cols;
    double found = 0;
    for (int row = 0; row < user.gains.rows; ++row) {
        for (int tap = 0; tap < taps; ++tap) {
            found += std::norm(user.gains[row][tap]) / user.profile[tap];
        }
    }
    const double expected = std::max(1.0, user.freedom * d_antennas);
    return found > tolerated * noise_quantile(expected, sigmas) ||
           found * tolerated < noise_quantile(expected, -sigmas);
}

void DiffuseFitter::add_to(int user, Explained& explained) const
{
    d_spectra.add_to(user, explained);
    explained.freedom += freedom(user);
}

//! Measures a first delay profile, and puts taps wherever it stands out of the noise.
void DiffuseFitter::choose_taps(int index, const Survey& survey)
{
    User& user = d_users[index];
    const TimeModes& modes = user.modes;
    const ConstView taps = survey.taps(index);
    const int rows = d_dictionary.rows();
    const int delays = taps.cols - 2;
    std::vector<double> excess(delays);
    d_sides.reshape(modes.size(), taps.cols);
    for (int top = 0; top < taps.rows; top += rows) {
        simd().product(d_sides, modes.beams, taps.slice(top, rows), Store::set);
        for (int k = 0; k < modes.size(); ++k) {
            const double weight = modes.strengths[k] * modes.strengths[k];
            for (int delay = 0; delay < delays; ++delay) {
                // Mixing neighbours lowers the side lobes, as a Hann window does.
                const Complex* near = d_sides[k] + delay;
                excess[delay] += weight * std::norm(near[0] + 2.0F * near[1] + near[2]) / 6;
            }
        }
    }
    const auto& strengths = modes.strengths;
    const double noise = survey.antennas() / d_dictionary.tap_gain();
    const double sum = std::accumulate(strengths.begin(), strengths.end(), 0.0);
    const double squares =
        std::inner_product(strengths.begin(), strengths.end(), strengths.begin(), 0.0);
    const double least = noise * sum *
                         noise_quantile(survey.antennas() * sum * sum / squares, tap_sigmas) /
                         (survey.antennas() * sum * sum / squares);

    const auto [first, last] = d_dictionary.tap_range();
    const auto choose = [&, first = first, last = last](double spacing) {
        user.delays.clear();
        user.profile.clear();
        for (int step = 0; first + step * spacing <= last; ++step) {
            const double place = first + step * spacing - survey.first_delay() - 1;
            const auto whole = static_cast<int>(place);
            const double level =
                excess[whole] + (place - whole) * (excess[whole + 1] - excess[whole]);
            if (level > least) {
                user.delays.push_back(first + step * spacing);
                user.profile.push_back((level - noise * sum) / squares / survey.antennas() *
                                       spacing);
            }
        }
    };
    choose(fine_spacing);
    if (user.delays.size() > most_fine_taps) {
        choose(coarse_spacing);
    }
    drop_weak_taps(user);
}

void DiffuseFitter::drop_weak_taps(User& user) const
{
    double least = 0;
    const auto room = std::min<std::size_t>(most_taps, limits::paths / user.modes.dopplers.size());
    if (user.profile.size() > room) {
        auto sorted = user.profile;
        std::sort(sorted.rbegin(), sorted.rend());
        least = sorted[room];
    }
    std::size_t kept = 0;
    for (std::size_t tap = 0; tap < user.delays.size(); ++tap) {
        if (user.profile[tap] > least) {
            user.delays[kept] = user.delays[tap];
            user.profile[kept++] = user.profile[tap];
        }
    }
    user.delays.resize(kept);
    user.profile.resize(kept);
}

void DiffuseFitter::make_atoms(int index)
{
    User& user = d_users[index];
    const auto taps = static_cast<int>(user.delays.size());
    d_dictionary.tap_atoms(index, user.delays, user.modes.mean_doppler,
                           user.atoms.reshape(taps, d_residual.cols));
    user.gram.reshape(taps, taps);
    for (int top = 0; top < taps; top += 8) {
        const int count = std::min(8, taps - top);
        simd().correlate(user.gram.slice(top, count), user.atoms.slice(top, count),
                         user.atoms.slice(0, top + count));
    }
}

void DiffuseFitter::set_ratios(User& user) const
{
    user.ratios.clear();
    for (const double strength : user.modes.strengths) {
        for (const double variance : user.profile) {
            user.ratios.push_back(static_cast<float>(strength * variance + 1e-20));
        }
    }
}

//! Leaves in the user's gains the residual's correlations with its modes and taps.
void DiffuseFitter::correlate(User& user)
{
    const int rows = d_dictionary.rows();
    const TimeModes& modes = user.modes;
    user.echo.reshape(modes.size() * d_antennas, d_residual.cols);
    for (int antenna = 0; antenna < d_antennas; ++antenna) {
        simd().product(user.echo.slice(antenna, modes.size(), d_antennas), modes.beams,
                       d_residual.slice(antenna * rows, rows), Store::set);
    }
    simd().correlate(user.gains.reshape(user.echo.rows, user.atoms.rows), user.echo, user.atoms);
}

//! From the shares of the latest solve.
void DiffuseFitter::count_freedom(User& user)
{
    const std::vector<double>& strengths = user.modes.strengths;
    const int middle = user.gram.rows / 2;
    user.freedom = std::accumulate(user.ridge.shares().begin(), user.ridge.shares().end(), 0.0);
    user.error = user.freedom / (std::accumulate(strengths.begin(), strengths.end(), 0.0) *
                                     user.gram[middle][middle].real() +
                                 1e-30);
}

void DiffuseFitter::take_out(int index)
{
    User& user = d_users[index];
    simd().product(user.echo, user.gains, user.atoms, Store::set);
    apply(index, d_residual, Store::subtract);
}

//! Fits a user who is still in the residual, and takes it out. Each solve improves the profile.
void DiffuseFitter::solve(int index, int solves)
{
    User& user = d_users[index];
    const auto taps = static_cast<int>(user.delays.size());
    user.freedom = user.error = 0;
    if (taps == 0) {
        return;
    }
    make_atoms(index);
    correlate(user);
    copy(user.gains, d_sides.reshape(user.gains.rows, taps));
    Complex* const found = d_scratch.reshape(1, taps)[0];
    for (int done = 0; done < solves; ++done) {
        set_ratios(user);
        copy(d_sides, user.gains);
        if (done > 0 && done + 1 == solves) { // the last solve need teach the profile nothing
            user.ridge.solve(user.gram, user.ratios, user.gains, Ridge::without_shares);
            break;
        }
        user.ridge.solve(user.gram, user.ratios, user.gains);
        count_freedom(user);
        simd().multiply_conjugate(found, user.gains, user.gains, Store::set);
        for (int tap = 0; tap < taps; ++tap) {
            double share = 0;
            for (int k = 0; k < user.modes.size(); ++k) {
                share += user.ridge.shares()[k * taps + tap];
            }
            user.profile[tap] = found[tap].real() / (share * d_antennas); // MacKay's update
        }
    }
    take_out(index);
}

void DiffuseFitter::apply(int index, View window, Store store)
{
    const User& user = d_users[index];
    const int rows = d_dictionary.rows();
    for (int antenna = 0; antenna < d_antennas && heard(index); ++antenna) {
        simd().product(window.slice(antenna * rows, rows), user.modes.in_rows,
                       user.echo.slice(antenna, user.modes.size(), d_antennas), store);
    }
}

TapGrid DiffuseFitter::to_taps(int index, double gain)
{
    const User& user = d_users[index];
    const Frame& frame = d_dictionary.frame();
    const ConstView shapes = user.modes.shapes;
    TapGrid channel;
    for (const double delay : user.delays) {
        channel.delays_s.push_back(delay * frame.delay_bin_s());
    }
    channel.scattering = user.given;
    if (!user.given) {
        Scattering learnt{ d_spectra.spectrum(index), {} };
        for (std::size_t tap = 0; tap < user.delays.size(); ++tap) {
            learnt.profile[user.delays[tap]] = user.profile[tap] / (gain * gain);
        }
        channel.scattering = std::make_shared<const Scattering>(std::move(learnt));
    }
    d_scratch.reshape(shapes.rows, shapes.cols);
    for (int tone = 0; tone < shapes.rows; ++tone) {
        const double doppler = user.modes.dopplers[tone];
        channel.dopplers_hz.push_back(doppler * frame.doppler_bin_hz());
        scale(d_scratch.row(tone), shapes.row(tone),
              Complex(turn(doppler / 2) / (d_dictionary.rotation(index, { 0, doppler }) * gain)));
    }
    const int taps = user.gains.cols;
    channel.gains.resize(channel.dopplers_hz.size() * d_antennas * taps);
    const View gains = view_of(channel.gains.data(), shapes.rows * d_antennas, taps);
    for (int antenna = 0; antenna < d_antennas; ++antenna) {
        simd().product(gains.slice(antenna, shapes.rows, d_antennas), d_scratch,
                       user.gains.slice(antenna, shapes.cols, d_antennas), Store::set);
    }

    // Most places of the grid hold next to nothing. Without them the list of paths is shorter.
    constexpr double negligible = 0.01; // of the fit's error, for all of them together
    const double least =
        negligible * user.error / (gain * gain) * d_antennas / (shapes.rows * taps);
    Complex* const powers = d_scratch.reshape(1, taps)[0];
    for (int top = 0; top < gains.rows; top += d_antennas) {
        const View tone = gains.slice(top, d_antennas);
        simd().multiply_conjugate(powers, tone, tone, Store::set);
        std::transform(powers, powers + taps, powers,
                       [=](Complex power) { return power.real() < least ? 0.0F : 1.0F; });
        for (int antenna = 0; antenna < d_antennas; ++antenna) {
            simd().multiply(tone[antenna], d_scratch, tone.row(antenna), Store::set);
        }
    }
    return channel;
}

} // namespace gr::otfs::phy::estimation
