// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/phy/paths.h>

#include <cmath>
#include <cstdint>
#include <memory>

namespace gr::otfs::phy {

//! What differs from one user's radio to the next.
struct UserRadio {
    double arrival_s = 0;           //!< added to the delay of each path
    double clock_error = 0;         //!< 1e-6 is a sample clock 1 ppm faster than the array's
    double frequency_offset_hz = 0; //!< the whole offset of the carrier
    Complex image;                  //!< sends x + image * conj(x)
    double saturation = HUGE_VAL;   //!< the amplitude that its amplifier tends to
    double swing_db = 0;            //!< by which its power falls and comes back, as a cosine in dB
    double swing_period_s = 2;
};

//! One receive chain, in the order in which the signal meets its parts.
struct ReceiveChain {
    bool dead = false;              //!< hears only its own noise
    Complex tone;                   //!< amplitude of the tone
    Complex image;                  //!< passes x + image * conj(x)
    std::vector<Complex> taps{ 1 }; //!< gain and filter; an odd count, centred on no delay
    Complex dc;
    double noise_gain = 1; //!< the amplitude of its noise, against the others'
    int late_samples = 0;  //!< by which its stream lags
};

//! Samples that the host never gets, counted on the array's clock.
struct Overflow {
    std::int64_t first = 0;
    std::int64_t samples = 0;
};

struct RadioSettings {
    std::vector<Channel> channels; //!< one for each user
    std::vector<UserRadio> users;
    std::vector<ReceiveChain> chains;
    double noise_variance = 0;  //!< in one cell, at one antenna
    double phase_noise_rad = 0; //!< rms, of each user's and each chain's oscillator
    double phase_noise_bandwidth_hz = 100e3;
    double tone_hz = 0;
    bool clips = false; //!< I and Q stay within +-1
    int adc_bits = 0;   //!< over +-1; 0 does not quantise
    std::vector<Overflow> overflows;
    double overflows_per_s = 0;        //!< further ones, at random times
    std::int64_t overflow_samples = 1; //!< their mean length
    std::uint64_t seed = 0;
    //! What interferers add at each antenna, over and over. None, or rows of one length.
    std::vector<std::vector<Complex>> stations;
};

/*!
 * \brief The users' radios, the air and the array's radio, as a stream without frame timing.
 *
 * Before the receive chain, sample n of antenna a is the sum over users and paths of
 *
 *     gains[a] exp(j 2 pi (doppler (t - delay) + frequency_offset t)) s((t - delay)(1 +
 * clock_error))
 *
 * with t = n / sample_rate and delay = arrival_s + delay_s. s is the band-limited signal through
 * a user's samples, which is accurate to -70 dB over the middle 84% of the band. The output
 * depends on the settings and the samples alone, not on how they are cut into calls.
 */
class OTFS_API VirtualRadio
{
public:
    //! Consecutive samples of every antenna.
    struct Piece {
        int samples;
        std::int64_t first; //!< on the array's clock, which also counts lost samples
    };

    VirtualRadio(const Frame& frame, const RadioSettings& settings);
    ~VirtualRadio();

    //! How many more samples of this user receive() needs before it can go on.
    std::int64_t lacking(int user) const;
    //! Returns how many samples were NaN, infinite or absurd, and were sent as zeros.
    int send(int user, Span<const Complex> samples);
    void send_silence(int user, std::int64_t samples);

    //! Writes samples from before `end`. None means that it is reached, or a user is lacking.
    Piece receive(const Outputs& received, std::int64_t end);

    //! The next sample, on the array's clock.
    std::int64_t position() const;
    //! The position by which all that send() was given has arrived.
    std::int64_t heard_until() const;

    void set_noise_variance(double variance);

private:
    struct State;
    std::unique_ptr<State> d_state;
};

} // namespace gr::otfs::phy
