// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/phy/detector.h>
#include <gnuradio/otfs/phy/memory.h>
#include <gnuradio/otfs/phy/newton_estimator.h>
#include <gnuradio/otfs/phy/packet.h>

#include <functional>
#include <optional>

namespace gr::otfs::phy {

struct ReceiverSettings {
    NewtonSettings estimator;
    Criterion criterion = Criterion::lmmse;
    int max_iterations = Detector::default_iterations;
    std::optional<Code> code;    //!< with one, packets are decoded, and the passes end once all are
    bool sounding = false;       //!< then the packets serve as pilots for a last, better estimate
    std::optional<int> passes{}; //!< a number or auto_passes; if not set, those of `estimator`
    bool track = false; //!< for a receiver_loop: its frames follow each other, and share a Memory
};

//! A user's own stages. Each that is left empty is the built-in one.
struct OwnStages {
    std::function<Estimate(const Inputs& cells)> estimate;
    //! Optional. Without it, the loop keeps the first estimate.
    std::function<Estimate(const Inputs& cells, const Estimate& estimate, const Prior& beliefs)>
        refine;
    //! Writes the symbols, and returns their variances, shaped as a Prior's.
    std::function<std::vector<double>(
        const Inputs& cells, const Estimate& estimate, const Prior* prior, const Outputs& symbols)>
        detect;
    bool takes_prior = false; //!< if not, and in the first pass, `prior` is null
};

//! Interferers in one frame. They are sought only where a packet fails.
struct Interference {
    double share = 0; //!< of the cells that they disturb
    double power = 0; //!< their mean over the frame, against the strongest user's
};

//! What the receiver chose and found in one pass.
struct Pass {
    struct User {
        Form form;       //!< of its channel
        double variance; //!< of its symbols
        bool delivered;  //!< its packet, in this pass or before
    };

    std::vector<User> users;
    double noise_variance;
    double channel_error;
    double interference_share;
};

//! Why a frame got no further pass.
enum class Stop : std::uint8_t {
    no_user,
    delivered,
    pass_limit,
    no_feedback,    //!< the estimator does not refine, and the detector takes no prior
    below_capacity, //!< no missing packet could be decoded, even with all else known
    no_gain,        //!< another pass promises too little
};
constexpr std::array<const char*, 6> stop_names{ "no user",     "delivered",      "pass limit",
                                                 "no feedback", "below capacity", "no gain" };
constexpr const char* name_of(Stop stop) { return stop_names.at(static_cast<std::size_t>(stop)); }

//! What a Memory did for a frame.
enum class Recall : std::uint8_t {
    none,      //!< the frame was received alone
    used,      //!< the statistics of earlier frames served it
    fell_back, //!< they left a packet missing, so the frame was then received alone
};
constexpr std::array<const char*, 3> recall_names{ "none", "used", "fell back" };
constexpr const char* name_of(Recall recall)
{
    return recall_names.at(static_cast<std::size_t>(recall));
}

//! One received frame.
struct Reception {
    Estimate estimate;
    std::vector<double> variances; //!< of each user's symbols; infinite for an absent user
    SymbolVariances each;          //!< of which those are the means
    std::vector<Packet> packets;   //!< one for each user, if there is a code
    std::vector<int> lost_blocks;  //!< of each of those packets
    Interference interference;
    int passes = 0;         //!< how many times the frame was equalised
    double estimator_s = 0; //!< the processor time of the estimator, in all passes
    std::vector<Pass> trace{};
    Stop stop = Stop::no_user;
    Recall memory = Recall::none;
    std::function<Estimate()> whole_estimate{}; //!< also after Receiver::list_channels(false)
};

/*!
 * \brief The loop of estimation, equalisation and decoding.
 *
 * The first pass knows only the pilots. Each further one feeds what is believed of the data back
 * to the estimator and the equaliser. Frames that share no Memory are independent, and none is
 * harmed by one in which a stage threw.
 */
class OTFS_API Receiver
{
public:
    Receiver(const Frame& frame,
             int antennas,
             const ReceiverSettings& settings = {},
             const OwnStages& own = {});
    ~Receiver();

    //! Takes cells() cells for each antenna, and writes data_cells() symbols for each user.
    Reception receive(const Inputs& cells, const Outputs& symbols);

    //! The same for a frame of a stream. A frame that loses a packet is also tried alone. A
    //! receiver without a code, or with an estimator of a user's, remembers nothing.
    Reception receive(const Inputs& cells, const Outputs& symbols, Memory::Turn& turn);

    //! Whether the results that follow have the estimate's channels, which take time to list.
    void list_channels(bool wanted);

    //! Gives the FrontEnd::weights() in the cells of the frames that follow. Their estimates are
    //! then those of the antennas themselves.
    void set_weights(Span<const float> weights);

    //! The same with perfect channel knowledge in place of the estimator's.
    Reception
    receive_with_true_channel(const Inputs& cells, const Estimate& truth, const Outputs& symbols);

    //! Stops at the last estimate, for a detector that follows.
    Estimate estimate(const Inputs& cells);

private:
    class Loop;
    std::unique_ptr<Loop> d_loop;
};

} // namespace gr::otfs::phy
