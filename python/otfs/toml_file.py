# SPDX-License-Identifier: GPL-3.0-or-later
"""Reads a TOML file as editors really save one."""

import codecs
import contextlib
import os
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

MAX_BYTES = 1 << 20
_MOST_KEY_PARTS = 16
# Japanese, Chinese and Korean, in which a letter's second byte may be a backslash; then Cyrillic,
# central European and Greek.
_LEGACY_ENCODINGS = ("cp932", "gb18030", "cp950", "cp949", "cp1251", "cp1250", "cp1253")

# What text gains on its way through a web page or a word processor. Strings and comments come
# first, to be kept as they are.
_PASTED = re.compile(
    r"""(?P<kept>"{3}[\s\S]*?(?:"{3}|\Z)|'{3}[\s\S]*?(?:'{3}|\Z)"""
    r"""|"(?:\\.|[^"\\\n])*"?|'[^'\n]*'?|\#.*)"""
    r"|^[ \t]*`{3}\w*[ \t]*$|[\u200b\ufeff]"
    r"|(?P<space>[\xa0\u2000-\u200a\u202f\u3000])"
    r"|[\u201c\u2018](?P<quoted>[^\u201c\u201d\u2018\u2019'\n]*)[\u201d\u2019]",
    re.MULTILINE,
)


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Return the file's tables. Top-level keys may be in any letter case.

    UTF-8, UTF-16 and UTF-32 are read with or without a byte-order mark, as is Windows-1252, with
    any line ending. So is pasted text, with its code fence, no-break spaces or curly quotes.
    Every fault raises ValueError, naming the file.
    """
    try:
        if Path(path).exists() and not Path(path).is_file():
            raise ValueError("it is not a regular file")
        with open(path, "rb") as file:
            data = file.read(MAX_BYTES + 1)
        if len(data) > MAX_BYTES:
            raise ValueError(f"a settings file holds at most {MAX_BYTES} bytes")
        return lower_keys(_parse_any(data))
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror}") from None
    except RecursionError:
        raise ValueError(f"{path}: its values are nested too deeply") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def lower_keys(table: dict[str, Any]) -> dict[str, Any]:
    """Return the table with its own keys in lower case."""
    lowered: dict[str, Any] = {}
    for key, value in table.items():
        if key.lower() in lowered:
            raise ValueError(f"{key.lower()} is set twice: keep one")
        lowered[key.lower()] = value
    return lowered


def _parse_any(data: bytes) -> dict[str, Any]:
    errors = []
    for text in possible_texts(data):
        try:
            return _parse(text.replace("\r\n", "\n").replace("\r", "\n"))
        except ValueError as error:
            errors.append(error)
    raise errors[0]


def _parse(text: str) -> dict[str, Any]:
    # The parser's time and memory grow with the square of a key's parts.
    bare = _PASTED.sub(lambda match: "" if match["kept"] else match[0], text)
    if any(piece.count(".") >= _MOST_KEY_PARTS for piece in re.split(r"[=,\n]", bare)):
        raise ValueError(f"a key has over {_MOST_KEY_PARTS} parts between dots: shorten it")
    with contextlib.suppress(tomllib.TOMLDecodeError):
        return tomllib.loads(text)
    try:
        return tomllib.loads(_PASTED.sub(_as_typed, text))
    except tomllib.TOMLDecodeError as error:
        number = re.search(r"\(at line (\d+), column \d+\)$", str(error))
        line = text.split("\n")[int(number[1]) - 1] if number else text.rstrip().rpartition("\n")[2]
        raise ValueError(
            f'not valid TOML: {error}: {line[:80]!r}. Write name = 4, name = 2.5 or name = "text"'
        ) from None


def _as_typed(match: re.Match[str]) -> str:
    if match["quoted"] is not None:
        return f"'{match['quoted']}'"
    return match["kept"] or (" " if match["space"] else "")


def possible_texts(data: bytes) -> Iterator[str]:
    """Yield what the text of a TOML or JSON file may be, the likeliest first."""
    try:
        yield _unicode_text(data)
    except UnicodeDecodeError:
        data = data.removeprefix(codecs.BOM_UTF8)
        yield data.decode("cp1252", errors="replace")
        for encoding in _LEGACY_ENCODINGS:
            with contextlib.suppress(UnicodeDecodeError):
                yield data.decode(encoding)


def _unicode_text(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16")
    # The text starts with an ASCII character, so its zero bytes give a wide encoding away.
    zeros = tuple(byte == 0 for byte in data[:4])
    wide = {
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
        (False, True): "utf-16-le",
        (True, False): "utf-16-be",
    }
    if encoding := wide.get(zeros) or wide.get(zeros[:2]):
        return data.decode(encoding)
    return data.decode("utf-8-sig")
