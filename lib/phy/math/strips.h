// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "matrix.h"

namespace gr::otfs::phy {

/*!
 * \brief A wide matrix, stored as one strip of columns after the other.
 *
 * Work that needs all rows of a few columns then reads memory in order. With whole rows, as many
 * streams as rows would defeat the prefetcher.
 */
class Strips
{
public:
    //! The values are left unspecified.
    void reshape(int rows, int columns, int width)
    {
        d_rows = rows;
        d_columns = columns;
        d_width = width;
        d_values.reshape(count() * rows, width);
    }

    int count() const { return (d_columns + d_width - 1) / d_width; }
    int first_column(int strip) const { return strip * d_width; }
    View operator[](int strip) const
    {
        return d_values.slice(strip * d_rows, d_rows)
            .columns(0, std::min(d_width, d_columns - first_column(strip)));
    }

    //! The columns of another matrix that go with a strip.
    template <typename AnyView>
    auto beside(int strip, const AnyView& other) const
    {
        return other.columns(first_column(strip), (*this)[strip].cols);
    }

private:
    int d_rows = 0;
    int d_columns = 0;
    int d_width = 1;
    Matrix d_values;
};

} // namespace gr::otfs::phy
