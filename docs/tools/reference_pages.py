# SPDX-License-Identifier: GPL-3.0-or-later
"""A Sphinx extension that fills the reference pages from the docstrings and the GRC files."""

import inspect
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml
from gnuradio.otfs import phy

_GRC = Path(__file__).parents[2] / "grc"
_ARGUMENT = re.compile(r"((?:[a-z_]+(?: \([^)]*\))?(?:, )?)+): ")


def _as_rst(
    _app: Any, _kind: str, _name: str, _thing: Any, _options: Any, lines: list[str]
) -> None:
    """The docstrings are plain text, in which a line "name: ..." describes an argument."""
    plain, lines[:] = list(lines), []
    for line in plain:
        parts = line.split("`")
        parts[::2] = [re.sub(r"([|*])", r"\\\1", part) for part in parts[::2]]
        line = "`".join(parts)
        after_sentence = not lines or not lines[-1] or lines[-1].endswith(".")
        if after_sentence and (argument := _ARGUMENT.match(line)):
            lines += ["", f"**{argument[1]}**: {line[argument.end() :]}"]
        else:
            lines.append(line)


def _without_types(
    _app: Any, _kind: str, _name: str, _thing: Any, _options: Any, signature: str | None, _end: Any
) -> tuple[str | None, None]:
    """pybind11 writes `self` and long types into its signatures."""
    if signature and signature.startswith("(self: "):
        signature = f"({', '.join(re.findall(r', ([a-z_]+): ', signature))})"
    return signature, None


def _block_page(block: Mapping[str, Any]) -> Iterator[str]:
    lines = block["documentation"].splitlines()
    parameters = [p for p in block["parameters"] if p.get("hide") != "all"]
    ports = {side: block.get(f"{side}s", []) for side in ("input", "output")}
    items = [*parameters, *ports["input"], *ports["output"]]
    names = {_name(item) for item in items}
    parts = [re.sub(r"([*_<|])", r"\\\1", line).partition(": ") for line in lines]
    meanings = {name: text for head, _, text in parts for name in _names(head) if name in names}

    yield f"\n## {block['label']}\n\nIts ID is `{block['id']}`.\n"
    yield from ("".join(part) + "\n" for part in parts if names.isdisjoint(_names(part[0])))
    yield "| parameter | default | meaning |\n|---|---|---|"
    for parameter in parameters:
        labels = parameter.get("option_labels", [])
        choices = dict(zip(parameter.get("options", []), labels, strict=False))
        default = parameter.get("default", "")
        shown = choices.get(default) or (f"`{default}`" if default != "" else "")
        listed = f" The choices are {', '.join(map(str, labels))}." if len(labels) > 2 else ""
        yield f"| {parameter['label']} | {shown} | {meanings[_name(parameter)]}{listed} |"
    if any(ports.values()):
        yield "\n| port | kind | meaning |\n|---|---|---|"
    for side, own in ports.items():
        for port in own:
            kind = "message" if port.get("domain") == "message" else "stream"
            if _name(port) == "pdus2":
                yield "| ... | | One for each user. |"
            elif not re.fullmatch(r"pdus([3-9]|1.)", _name(port)):
                yield f"| {_name(port)} | {kind} {side} | {meanings[_name(port)]} |"


def _name(item: Mapping[str, Any]) -> str:
    return _names(item.get("label") or item["id"])[0]


def _names(head: str) -> list[str]:
    """One line of a block's documentation may describe several ports."""
    return head.partition(" (")[0].split(", ")


def _add_blocks(_app: Any, page: str, source: list[str]) -> None:
    if page == "reference/blocks":
        blocks = [yaml.safe_load(path.read_text("utf-8")) for path in sorted(_GRC.glob("*.yml"))]
        source[0] += "\n".join(line for block in blocks for line in _block_page(block)) + "\n"


def _expand_names(_app: Any, page: str, source: list[str]) -> None:
    """A line "Names: `a`, `b`" becomes their docstrings. The last such line takes all others."""
    if page != "reference/python":
        return
    others = [name for name in phy.__all__ if callable(getattr(phy, name))]

    def directives(line: re.Match[str]) -> str:
        names = re.findall(r"`(\w+)`", line[0]) or list(others)
        lines = [".. currentmodule:: gnuradio.otfs.phy"]
        for name in names:
            others.remove(name)
            kind = "class" if inspect.isclass(getattr(phy, name)) else "function"
            lines.append(f".. auto{kind}:: {name}")
        return "```{eval-rst}\n" + "\n\n".join(lines) + "\n```"

    source[0] = re.sub(r"(?m)^Names: .*", directives, source[0])


def setup(app: Any) -> None:
    app.connect("autodoc-process-docstring", _as_rst)
    app.connect("source-read", _add_blocks)
    app.connect("source-read", _expand_names)
    app.connect("env-get-outdated", lambda *_: ["reference/blocks"])
    app.connect("autodoc-process-signature", _without_types)
