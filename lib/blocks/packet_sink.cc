// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/io_signature.h>
#include <gnuradio/otfs/packet_sink.h>

#include "../phy/math/checks.h"
#include "messages.h"

#include <nlohmann/json.hpp>
#include <unistd.h>

#include <charconv>
#include <cmath>
#include <filesystem>
#include <fstream>
#include <mutex>
#include <system_error>

namespace gr::otfs {
namespace {

namespace fs = std::filesystem;

constexpr int records_version = 1;

std::string user_file(int user) { return "user" + std::to_string(user) + ".bin"; }

template <typename Number>
void append_number(std::string& text, Number value)
{
    std::array<char, 32> digits{};
    text.append(digits.data(), std::to_chars(digits.begin(), digits.end(), value).ptr);
}

void append_symbol(std::string& text, const pmt::pmt_t& symbol)
{
    const std::string name = pmt::symbol_to_string(symbol);
    const auto plain = [](char letter) {
        return letter >= ' ' && letter <= '~' && letter != '"' && letter != '\\';
    };
    if (std::all_of(name.begin(), name.end(), plain)) {
        text.append(1, '"').append(name).append(1, '"');
    } else {
        text += nlohmann::json(name).dump(-1, ' ', true, nlohmann::json::error_handler_t::replace);
    }
}

void append_json(std::string& text, const pmt::pmt_t& value);

//! A dictionary's entries and its closing brace. Feedback is only for a base station.
// NOLINTNEXTLINE(misc-no-recursion)
void append_entries(std::string& text, pmt::pmt_t rest, const pmt::pmt_t& left_out)
{
    static const pmt::pmt_t feedback = pmt::intern("feedback");
    for (; pmt::is_pair(rest); rest = pmt::cdr(rest)) {
        const pmt::pmt_t item = pmt::car(rest);
        const pmt::pmt_t key = pmt::is_pair(item) ? pmt::car(item) : pmt::PMT_NIL;
        if (pmt::is_symbol(key) && key != left_out && key != feedback) {
            text.append(text.back() == '{' ? 0 : 1, ',');
            append_symbol(text, key);
            text += ':';
            append_json(text, pmt::cdr(item));
        }
    }
    text += '}';
}

//! Covers what a frame's record holds. Anything else is null, and so are NaN and infinity.
void append_json(std::string& text, const pmt::pmt_t& value) // NOLINT(misc-no-recursion)
{
    if (pmt::is_real(value) && std::isfinite(pmt::to_double(value))) {
        const std::size_t first = text.size();
        append_number(text, pmt::to_double(value));
        text += text.find_first_of(".e", first) == std::string::npos ? ".0" : "";
    } else if (pmt::is_uint64(value)) {
        append_number(text, pmt::to_uint64(value));
    } else if (pmt::is_bool(value)) {
        text += pmt::to_bool(value) ? "true" : "false";
    } else if (pmt::is_integer(value)) {
        append_number(text, pmt::to_long(value));
    } else if (pmt::is_symbol(value)) {
        append_symbol(text, value);
    } else if (pmt::is_pair(value)) {
        text += '{';
        append_entries(text, value, pmt::PMT_NIL);
    } else if (pmt::is_vector(value)) {
        text += '[';
        for (std::size_t i = 0; i < pmt::length(value); ++i) {
            text.append(i == 0 ? 0 : 1, ',');
            append_json(text, pmt::vector_ref(value, i));
        }
        text += ']';
    } else {
        text += "null";
    }
}

fs::path prepared(const std::string& directory)
{
    std::error_code error;
    fs::create_directories(directory, error);
    if (error || access(directory.c_str(), W_OK | X_OK) != 0) {
        phy::refuse("the folder '", directory, "' cannot be written (",
                    error ? error.message() : std::generic_category().message(errno),
                    "): choose another");
    }
    return fs::absolute(directory);
}

bool holds_payloads(const fs::path& directory)
{
    for (int user = 0; user < phy::limits::users; ++user) {
        const fs::path path = directory / user_file(user);
        if (fs::is_regular_file(path) && !fs::is_empty(path)) {
            return true;
        }
    }
    return false;
}

void retire(const fs::path& path, bool keep)
{
    if (keep && fs::is_regular_file(path)) {
        fs::rename(path, path.string() + ".previous");
    } else if (!fs::is_directory(path)) {
        fs::remove(path);
    }
}

class packet_sink_impl final : public packet_sink
{
public:
    packet_sink_impl(const phy::Frame& frame, const std::string& directory)
        : packet_sink("otfs_packet_sink", io_signature::make(0, 0, 0), io_signature::make(0, 0, 0)),
          d_directory(prepared(directory)),
          d_bytes(frame.users)
    {
        for (int user = 0; user < frame.users; ++user) {
            add_output(pdu_port(user), user_file(user));
        }
        add_output(pmt::intern("frames"), "frames.jsonl");
    }

    // A flowgraph that is locked and unlocked stops and starts, and must go on in the same files.
    bool start() override
    {
        unless_failed([&] {
            for (Output& output : d_outputs) {
                if (d_committed && fs::exists(output.path)) {
                    fs::rename(output.path, output.partial);
                }
                output.file.open(output.partial,
                                 std::ios::binary |
                                     (d_committed ? std::ios::app : std::ios::trunc));
                check(output);
            }
        });
        return true;
    }

    bool stop() override
    {
        for (std::size_t index = 0; index < d_outputs.size(); ++index) {
            while (const auto message = delete_head_nowait(d_outputs[index].port)) {
                write(index, message);
            }
        }
        unless_failed([&] { commit(); });
        return true;
    }

    std::vector<std::uint64_t> bytes() const override
    {
        const std::lock_guard lock(d_mutex);
        return d_bytes;
    }

    std::string error() const override
    {
        const std::lock_guard lock(d_mutex);
        return d_error;
    }

private:
    struct Output {
        pmt::pmt_t port;
        fs::path path;
        fs::path partial;
        std::ofstream file{};
    };

    void add_output(const pmt::pmt_t& port, const std::string& name)
    {
        const fs::path path = d_directory / name;
        std::error_code ignored;
        if (fs::is_directory(path, ignored)) {
            phy::refuse(path.string(), " is a folder: move it, or choose another directory");
        }
        message_port_register_in(port);
        set_msg_handler(port, [this, index = d_outputs.size()](const pmt::pmt_t& message) {
            write(index, message);
        });
        d_outputs.push_back(
            { port, path, path.string() + "." + std::to_string(getpid()) + ".partial" });
    }

    void write(std::size_t index, const pmt::pmt_t& message)
    {
        Output& output = d_outputs[index];
        const bool is_user = index < d_bytes.size();
        const auto payload = payload_of(message);
        unless_failed([&] {
            if (is_user && payload) {
                std::size_t size = 0;
                const auto* data = pmt::u8vector_elements(*payload, size);
                output.file.write(reinterpret_cast<const char*>(data),
                                  static_cast<std::streamsize>(size));
                d_bytes[index] += size;
            } else if (!is_user && !payload && pmt::is_dict(message)) {
                d_line = "{\"version\":";
                append_number(d_line, records_version);
                append_entries(d_line, message, d_version_key);
                output.file << d_line << '\n';
            } else if (!std::exchange(d_warned, true)) {
                d_logger->warn("a message of the wrong kind on port {:s} is left out: connect "
                               "each port to the packet receiver's of the same name",
                               pmt::symbol_to_string(output.port));
            }
            output.file.flush();
            check(output);
        });
    }

    // The records go first and come last, so they never stand beside another run's payloads.
    void commit()
    {
        for (Output& output : d_outputs) {
            output.file.close();
            check(output);
        }
        // A reception may not be repeatable, so a run that brought nothing only sets it aside.
        const bool keep = holds_payloads(d_directory) &&
                          std::all_of(d_bytes.begin(), d_bytes.end(), std::logical_not<>());
        retire(d_outputs.back().path, keep);
        for (int user = 0; user < phy::limits::users; ++user) {
            retire(d_directory / user_file(user), keep);
        }
        for (const Output& output : d_outputs) {
            fs::rename(output.partial, output.path);
        }
        d_committed = true;
    }

    static void check(const Output& output)
    {
        if (!output.file) {
            throw std::system_error(errno, std::generic_category(), output.partial.string());
        }
    }

    template <typename Work>
    void unless_failed(const Work& work)
    {
        const std::lock_guard lock(d_mutex);
        try {
            if (d_error.empty()) {
                work();
            }
        } catch (const std::exception& error) {
            d_error = std::string("the packets could not be written (") + error.what() +
                      "): make room, or choose another folder. The .partial files hold what fitted";
            d_logger->error("{:s}", d_error);
        }
    }

    const fs::path d_directory;
    std::vector<Output> d_outputs; // each user's, then the records
    bool d_committed = false;
    bool d_warned = false;
    mutable std::mutex d_mutex;
    std::vector<std::uint64_t> d_bytes;
    std::string d_line;
    const pmt::pmt_t d_version_key = pmt::intern("version");
    std::string d_error;
};

} // namespace

packet_sink::sptr packet_sink::make(const phy::Frame& frame, const std::string& directory)
{
    return gnuradio::make_block_sptr<packet_sink_impl>(frame.validated(), directory);
}

} // namespace gr::otfs
