// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/otfs/phy/span.h>

#include <sstream>
#include <stdexcept>
#include <string>

namespace gr::otfs::phy {

//! Throws std::invalid_argument with the parts of the message run together.
template <typename... Parts>
[[noreturn]] void refuse(const Parts&... parts)
{
    std::ostringstream message;
    message.precision(10);
    (message << ... << parts);
    throw std::invalid_argument(message.str());
}

//! Returns the value if it is within [low, high]. NaN is not.
template <typename T>
T require_range(const char* name, T value, T low, T high, const std::string& why = "")
{
    if (!(value >= low && value <= high)) {
        refuse(name, " = ", value, " is out of range: use ", low, " to ", high,
               why.empty() ? "" : " (" + why + ")");
    }
    return value;
}

inline void require_size(const char* name, std::size_t size, std::size_t expected)
{
    if (size != expected) {
        refuse(name, ": expected ", expected, " but got ", size);
    }
}

template <typename T>
void require_shape(const char* name, const std::vector<Span<T>>& ports, int count, int length)
{
    for (const auto& port : ports) {
        if (port.size() != static_cast<std::size_t>(length)) {
            refuse(name, ": expected rows of ", length, " values but got ", port.size());
        }
    }
    if (ports.size() != static_cast<std::size_t>(count)) {
        refuse(name, ": expected ", count, " rows but got ", ports.size());
    }
}

} // namespace gr::otfs::phy
