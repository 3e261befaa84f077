# SPDX-License-Identifier: GPL-3.0-or-later
"""Checks on settings, whose errors name the setting, its value and what would work."""

import contextlib
import difflib
import math
import numbers
import unicodedata
from collections.abc import Iterable
from typing import Any

_MOST_TABLE_VALUES = 1 << 25


def whole(name: str, value: Any, low: int = -(2**31), high: int = 2**31 - 1) -> int:
    """Return `value` as an int in [low, high]. 4.0 passes; 4.5, "4" and True do not."""
    integral = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not (integral or (isinstance(value, float) and value.is_integer())):
        raise ValueError(f"{name} = {value!r} is not a whole number{_if_quoted(value)}")
    if not low <= int(value) <= high:
        raise ValueError(f"{name} = {value} is out of range: use {low} to {high}")
    return int(value)


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """Return `value` as a float in [low, high]."""
    if not isinstance(value, numbers.Real) or isinstance(value, bool) or value != value:
        raise ValueError(f"{name} = {value!r} is not a number{_if_quoted(value)}")
    if (isinstance(value, int) and value.bit_length() > 1000) or not low <= float(value) <= high:
        raise ValueError(f"{name} = {value} is out of range: use {low:g} to {high:g}")
    return float(value)


def flag(name: str, value: Any) -> bool:
    if value not in (True, False):
        raise ValueError(f"{name} = {value!r} is neither true nor false")
    return bool(value)


def seed_value(name: str, value: Any) -> int:
    return whole(name, value, 0, 2**63 - 1)


def choice(name: str, value: Any, choices: Iterable[str]) -> str:
    """Return the choice that `value` names, whatever its case and hyphens: "16-QAM" is "16qam"."""
    by_spelling = {_letters(option): option for option in choices}
    if not isinstance(value, str) or _letters(value) not in by_spelling:
        options = ", ".join(by_spelling.values())
        raise ValueError(f"{name} = {value!r} is unknown: use one of {options}")
    return by_spelling[_letters(value)]


def table_size(estimator: str, values: int, remedy: str) -> None:
    """Refuse a frame for which a NumPy estimator would build an array of so many values."""
    if values > _MOST_TABLE_VALUES:
        raise ValueError(
            f"this frame is too large for {estimator}, which would need a table of {values:,} "
            f"values, of at most {_MOST_TABLE_VALUES:,}: {remedy}, or use the newton estimator"
        )


def known_names(kind: str, given: Iterable[str], known: Iterable[str]) -> None:
    """Refuse a misspelt name, and suggest the nearest one."""
    known = list(known)
    for name in given:
        if name not in known:
            nearest = difflib.get_close_matches(name.lower(), known, n=1)
            hint = f"did you mean {nearest[0]!r}? " if nearest else ""
            raise ValueError(
                f"unknown {kind} {name!r}: {hint}The choices are: {', '.join(known) or 'none'}"
            )


def from_text(text: str) -> Any:
    """Return the number or the truth value that typed text spells, or else the text."""
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    return {"true": True, "false": False}.get(text.strip().lower(), text.strip())


def named_values(text: str) -> dict[str, str]:
    """Return the names and the values of "name=value,...".

    A lone word has an empty value.
    """
    parts = (part.partition("=") for part in text.split(",") if part.strip())
    return {name.strip(): value.strip() for name, _, value in parts}


def _if_quoted(value: Any) -> str:
    return ": write a number, without quotes or a unit" if isinstance(value, str) else ""


def _letters(text: str) -> str:
    plain = unicodedata.normalize("NFKC", text).lower()
    return "".join(letter for letter in plain if letter not in " -_\t")
