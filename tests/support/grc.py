# SPDX-License-Identifier: GPL-3.0-or-later
"""GRC's own model of a flowgraph, with no window."""

import functools
import inspect
from pathlib import Path

from gnuradio import gr
from gnuradio.grc.core.platform import Platform

ROOT = Path(__file__).parents[2]


@functools.cache
def platform():
    parts = (gr.major_version(), gr.api_version(), gr.minor_version())
    settings = {"prefs": gr.prefs(), "version": gr.version(), "version_parts": parts}
    if "install_prefix" in inspect.signature(Platform.Config).parameters:  # conda-forge's build
        settings["install_prefix"] = gr.prefix()
    loaded = Platform(name="test", **settings)
    loaded.build_library()
    return loaded


def new_graph():
    graph = platform().make_flow_graph()
    graph.import_data(platform().parse_flow_graph(platform().config.default_flow_graph))
    edit(graph.options_block, id="under_test", generate_options="no_gui", run_options="run")
    return graph


def add(graph, key, name, **parameters):
    block = graph.new_block(key)
    edit(block, id=name, **parameters)
    return block


def edit(block, **parameters):
    """Set parameters as a user types them, and update the flowgraph as the editor does."""
    for name, value in parameters.items():
        block.params[name].set_value(value)
    update(block.parent_flowgraph)


def update(graph):
    graph.rewrite()
    graph.validate()


def errors(block):
    """Return what the editor says of a block and its parameters, but not of its ports."""
    found = block.iter_error_messages()
    return "\n".join(message for element, message in found if not element.is_port)
