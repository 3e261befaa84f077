// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/block.h>

#include <memory>

namespace gr::otfs {

/*!
 * \brief The unread items and tags of a stopped flowgraph, kept for its next start.
 *
 * On unlock() GNU Radio skips or inserts a few items in each buffer to align it, and drops all
 * tags. After stop() and start() the buffers are empty. Either would shift every later frame, and
 * one antenna against the next. A block that holds one of these makes all the streams that it is
 * joined to go on exactly where they stopped. Streams that had ended start afresh.
 */
class Backlogs
{
public:
    //! For check_topology(), which comes before the buffers change. Null on a first start.
    static std::shared_ptr<Backlogs> save(gr::block& block);

    //! For start(), which comes before any block works. It drops the pointer.
    static void restore(gr::block& block, std::shared_ptr<Backlogs>& saved);

private:
    struct Stream;
    std::vector<std::shared_ptr<Stream>> d_streams;
    std::vector<long> d_blocks;
};

} // namespace gr::otfs
