# SPDX-License-Identifier: GPL-3.0-or-later
"""Lays flowgraphs out on the editor's own canvas, and prints what overlaps and crosses, as JSON.

It needs a display, and a process of its own, since it loads GTK. With the arguments FLOWGRAPH
NAME.png, it draws that flowgraph instead.
"""

import itertools
import json
import sys
from unittest import mock

import cairo
import gi
from gnuradio import gr

gi.require_version("Gtk", "3.0")
gi.require_version("PangoCairo", "1.0")


def editor():
    """Return the editor's platform, with the settings of a new install."""
    from gi.repository import Gtk
    from gnuradio.grc.gui.canvas import flowgraph
    from gnuradio.grc.gui.Platform import Platform

    actions = flowgraph.Actions  # importing it first would run into a cycle of GRC's own

    parts = (gr.major_version(), gr.api_version(), gr.minor_version())
    platform = Platform(
        version=gr.version(), version_parts=parts, prefs=gr.prefs(), install_prefix=gr.prefix()
    )
    platform.build_library()
    platform.application = Gtk.Application()
    platform.application.set_default()
    platform.application.config = platform.config
    flowgraph._ContextMenu = mock.Mock()
    for action in vars(actions).values():
        if isinstance(action, actions.Action) and action.preference_name:
            action.set_active(bool(action.default))
    return platform


def overlap(one, other):
    """Blocks that touch look like one, so they count too."""
    return one[0] <= other[2] and other[0] <= one[2] and one[1] <= other[3] and other[1] <= one[3]


def cross(one, other):
    """Whether two wires, taken as straight, cross. Those that share a port do not."""

    def splits(line, ends):
        (x0, y0), (x1, y1) = line
        first, second = ((x1 - x0) * (y - y0) - (y1 - y0) * (x - x0) for x, y in ends)
        return first * second < 0

    return splits(one, other) and splits(other, one)


def laid_out(platform, path):
    graph = platform.make_flow_graph()
    graph.drawing_area = mock.Mock()
    graph.import_data(platform.parse_flow_graph(path))
    graph.update_elements_to_draw()
    graph.create_labels(cairo.Context(cairo.ImageSurface(cairo.FORMAT_ARGB32, 1, 1)))
    graph.create_shapes()
    return graph


def draw(graph, path):
    graph.drawing_area.zoom_factor = 1.0
    width, height = (int(edge) + 12 for edge in graph.get_extents()[2:])
    surface = cairo.ImageSurface(cairo.FORMAT_RGB24, width, height)
    context = cairo.Context(surface)
    context.set_source_rgb(1, 1, 1)
    context.paint()
    graph.draw(context)
    surface.write_to_png(path)


def layout(graph):
    areas = {block.name: block.get_extents() for block in graph.blocks}
    for block in graph.blocks:
        if block.comment:
            areas[f"{block.name}'s comment"] = block.get_extents_comment()
    wires = [
        [port.connector_coordinate_absolute for port in (wire.source_port, wire.sink_port)]
        for wire in graph.connections
    ]
    return {
        "overlaps": [p for p in itertools.combinations(areas, 2) if overlap(*map(areas.get, p))],
        "width": max(area[2] for area in areas.values()),
        "crossings": sum(cross(*pair) for pair in itertools.combinations(wires, 2)),
    }


if __name__ == "__main__":
    loaded = editor()
    if sys.argv[-1].endswith(".png"):
        draw(laid_out(loaded, sys.argv[1]), sys.argv[2])
    else:
        print(json.dumps({path: layout(laid_out(loaded, path)) for path in sys.argv[1:]}))
