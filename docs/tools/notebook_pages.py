# SPDX-License-Identifier: GPL-3.0-or-later
"""A Sphinx extension that shows a notebook as a page, with the outputs that it holds.

MyST-NB would do this, but Debian 12 has no package of it.
"""

import json
from collections.abc import Iterator, Mapping
from typing import Any


def _markdown(cell: Mapping[str, Any]) -> Iterator[str]:
    source = "".join(cell["source"])
    if cell["cell_type"] != "code":
        yield source
        return
    yield f"```python\n{source}\n```"
    for output in cell["outputs"]:
        if picture := output.get("data", {}).get("image/png"):
            yield f"![What the code above draws](data:image/png;base64,{''.join(picture).strip()})"
        elif text := output.get("text") or output["data"]["text/plain"]:
            yield f"```text\n{''.join(text).rstrip()}\n```"


def _convert(app: Any, page: str, source: list[str]) -> None:
    if str(app.env.doc2path(page)).endswith(".ipynb"):
        parts = [part for cell in json.loads(source[0])["cells"] for part in _markdown(cell)]
        download = f"This page is the notebook {{download}}`{page.rpartition('/')[2]}.ipynb`."
        title, _, introduction = parts[0].partition("\n")
        source[0] = "\n\n".join([title, download, introduction, *parts[1:]]) + "\n"


def setup(app: Any) -> None:
    app.add_source_suffix(".ipynb", "markdown")
    app.connect("source-read", _convert)
