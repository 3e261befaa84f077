// SPDX-License-Identifier: GPL-3.0-or-later
#include <boost/thread/thread.hpp>
#include <gnuradio/io_signature.h>
#include <gnuradio/otfs/packet_source.h>

#include "../phy/math/checks.h"
#include "messages.h"

#include <fcntl.h>
#include <poll.h>
#include <unistd.h>

#include <filesystem>
#include <mutex>
#include <system_error>

namespace gr::otfs {
namespace {

// Without O_NONBLOCK, a pipe with no writer could not be interrupted.
int open_to_read(const std::string& path, bool repeat)
{
    std::error_code ignored;
    if (std::filesystem::is_directory(path, ignored)) {
        phy::refuse(path, " is a folder: name a file to send");
    }
    const int file = open(path.c_str(), O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    if (file < 0) {
        phy::refuse(path, " cannot be read (", std::generic_category().message(errno),
                    "): name a file to send");
    }
    if (repeat && lseek(file, 0, SEEK_CUR) < 0) {
        close(file);
        phy::refuse(path, " cannot be read twice: name a regular file, or turn repeat off");
    }
    return file;
}

class packet_source_impl final : public packet_source
{
public:
    packet_source_impl(const phy::Frame& frame,
                       const std::string& path,
                       phy::Code code,
                       bool repeat)
        : packet_source(
              "otfs_packet_source", io_signature::make(0, 0, 0), io_signature::make(0, 0, 0)),
          d_payload(phy::PacketCodec(frame, code).payload_bytes()),
          d_port(*this, pmt::intern("pdus")),
          d_path(path),
          d_repeat(repeat),
          d_file(open_to_read(path, repeat))
    {
        // A block without streams has no work(): a message to itself gets it onto its thread.
        message_port_register_in(d_begin);
        set_msg_handler(d_begin, [this](const pmt::pmt_t& /*message*/) { send_file(); });
    }

    ~packet_source_impl() override { close(d_file); }

    bool start() override
    {
        post(d_begin, pmt::PMT_T);
        return true;
    }

    std::uint64_t packets() const override { return d_packets; }

    std::string error() const override
    {
        const std::lock_guard lock(d_mutex);
        return d_error;
    }

private:
    void send_file()
    {
        for (bool more = true; more && d_port.wait_for_room();) {
            more = fill();
            if (d_filled > 0) {
                d_port.publish(pmt::cons(
                    pmt::make_dict(), pmt::init_u8vector(std::exchange(d_filled, 0), d_payload)));
                ++d_packets;
            }
            if (!more && d_repeat && error().empty()) {
                more = lseek(d_file, 0, SEEK_CUR) > 0 && lseek(d_file, 0, SEEK_SET) == 0;
            }
        }
        d_port.drain();
        post(pmt::intern("system"), pmt::cons(pmt::intern("done"), pmt::from_long(1)));
    }

    //! Reads until the payload is full or the file pauses. Returns false at its end.
    bool fill()
    {
        constexpr int pause_ms = 100;
        while (d_filled < d_payload.size()) {
            boost::this_thread::interruption_point();
            pollfd watched{ d_file, POLLIN, 0 };
            if (poll(&watched, 1, pause_ms) <= 0) {
                return true;
            }
            const auto count = read(d_file, &d_payload[d_filled], d_payload.size() - d_filled);
            if (count > 0) {
                d_filled += count;
            } else if (count == 0) {
                return false;
            } else if (errno != EAGAIN && errno != EINTR) {
                const std::lock_guard lock(d_mutex);
                d_error = d_path + " could not be read to its end: " +
                          std::generic_category().message(errno);
                d_logger->error("{:s}", d_error);
                return false;
            }
        }
        return true;
    }

    const pmt::pmt_t d_begin = pmt::intern("begin");
    std::vector<std::uint8_t> d_payload;
    std::size_t d_filled = 0;
    PacedPort d_port;
    const std::string d_path;
    const bool d_repeat;
    const int d_file;
    std::atomic<std::uint64_t> d_packets = 0;
    mutable std::mutex d_mutex;
    std::string d_error;
};

} // namespace

packet_source::sptr
packet_source::make(const phy::Frame& frame, const std::string& path, phy::Code code, bool repeat)
{
    return gnuradio::make_block_sptr<packet_source_impl>(frame, path, code, repeat);
}

} // namespace gr::otfs
