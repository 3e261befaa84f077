# SPDX-License-Identifier: GPL-3.0-or-later
"""Fonts for users' own words in a picture."""

import contextlib
import logging
import warnings
from collections.abc import Iterator

_log = logging.getLogger(__name__)
_reported: set[str] = set()


@contextlib.contextmanager
def able_to_draw(text: str) -> Iterator[None]:
    """Let Matplotlib fall back on installed fonts for the text, or say once that there is none."""
    import matplotlib
    from matplotlib import font_manager

    families = list(matplotlib.rcParams["font.family"])
    missing = {letter for letter in text if letter.isprintable()}
    missing -= _drawn_by(font_manager.findfont(font_manager.FontProperties()), missing)
    # Not from Matplotlib's own list, which misses the fonts installed since its first run.
    for path in sorted(font_manager.findSystemFonts()) if missing else ():
        if found := _drawn_by(path, missing):
            font_manager.fontManager.addfont(path)
            families.append(font_manager.get_font(path).family_name)
            missing -= found
    if news := sorted(missing - _reported):
        _reported.update(news)
        _log.warning(
            "no installed font has the letters %s, so the picture shows boxes for them: install "
            "one, such as Debian's fonts-noto-core or fonts-noto-cjk",
            " ".join(news[:10]),
        )
    with matplotlib.rc_context({"font.family": families}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def _drawn_by(path: str, letters: set[str]) -> set[str]:
    from matplotlib import font_manager

    try:
        font = font_manager.get_font(path)
    except (OSError, RuntimeError, ValueError):  # a damaged file, or a font of bitmaps
        return set()
    return {letter for letter in letters if font.scalable and font.get_char_index(ord(letter))}
