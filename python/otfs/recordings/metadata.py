# SPDX-License-Identifier: GPL-3.0-or-later
"""Reads SigMF metadata as other tools really write it, and writes ours."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from .. import phy
from ..phy.coding.packets import RECEIVER_CODES
from ..phy.math import checks
from ..toml_file import possible_texts
from .datatypes import Datatype
from .library import sigmf
from .storage import READ_ERRORS, File

EXTENSION_VERSION = 1
MAX_BYTES = 64 << 20

# Only the fields that we act on are held to the schema: a slip in another loses no recording.
_GLOBAL_FIELDS = ("sample_rate", "num_channels", "offset", "trailing_bytes", "dataset", "sha512")
_CAPTURE_FIELDS = ("sample_start", "global_index", "header_bytes", "frequency")


@dataclass(frozen=True, kw_only=True)
class Metadata:
    """What is known of one data file. Sample indices count from the file's first."""

    datatype: Datatype
    channels: int = 1
    sample_rate: float | None = None
    captures: Sequence[Mapping[str, Any]] = ({"core:sample_start": 0},)
    trailing_bytes: int = 0
    dataset: str | None = None  # the data file's name, if it is not the usual one
    sha512: str | None = None
    least_samples: int = 0  # a shorter file has been cut
    frame: phy.Frame | None = None
    code: str | None = None
    user: int | None = None  # whose transmit samples these are
    is_raw: bool = False  # whether all of this is assumed
    warnings: Sequence[str] = field(default_factory=list)


def read_metadata(file: File) -> Metadata:
    """Read a .sigmf-meta file. Every fault raises ValueError, naming the file and the field."""
    sigmf()
    try:
        return _interpret(_read_json(file))
    except ValueError as error:
        raise ValueError(f"{file.path}: {error}") from None


def read_collection(file: File) -> list[str]:
    """Return the names of a .sigmf-collection file's recordings, in order."""
    try:
        streams = _section(_read_json(file), "collection", dict).get("core:streams")
        if not isinstance(streams, list) or not streams:
            raise ValueError("core:streams lists no recording")
        return [_stream_name(stream) for stream in streams]
    except ValueError as error:
        raise ValueError(f"{file.path}: {error}") from None


def metadata_text(
    frame: phy.Frame,
    channels: int,
    datatype: Datatype,
    captures: Sequence[Mapping[str, Any]],
    **extension: Any,
) -> str:
    """Return the text of a .sigmf-meta file. Fields of the extension that are None are left out."""
    from .. import __version__

    minor = max(frame.file_version - 1, int(str(extension.get("code")).startswith("ldpc")))
    declaration = {"name": "otfs", "version": f"{EXTENSION_VERSION}.{minor}.0", "optional": True}
    fields = {
        "core:datatype": datatype.name,
        "core:sample_rate": frame.sample_rate,
        "core:num_channels": channels,
        "core:recorder": f"gr-otfs {__version__}",
        "core:extensions": [declaration],
        "otfs:frame": frame.to_dict(),
        **{f"otfs:{name}": value for name, value in extension.items() if value is not None},
    }
    document = {"global": fields, "captures": list(captures), "annotations": []}
    return f"{sigmf().SigMFFile(metadata=document).dumps()}\n"


def _read_json(file: File) -> Any:
    if file.size > MAX_BYTES:
        raise ValueError(f"it has {file.size} bytes, but metadata may have at most {MAX_BYTES}")
    try:
        with file.open() as stream:
            data = stream.read(file.size)
        return _likeliest_document(file, data)
    except json.JSONDecodeError as error:
        raise ValueError(f"the metadata is not valid JSON: {error}") from None
    except RecursionError:
        raise ValueError("the metadata is nested too deeply") from None
    except READ_ERRORS as error:
        raise ValueError(getattr(error, "strerror", None) or str(error)) from None


def _likeliest_document(file: File, data: bytes) -> Any:
    """A legacy encoding shows only in whether the text parses, and names a file that is there."""
    documents, errors = [], []
    for text in possible_texts(data):
        try:
            # NaN and Infinity become text, which the schema refuses in a number's place.
            documents.append(json.loads(text, parse_constant=str, object_pairs_hook=_set_fields))
        except json.JSONDecodeError as error:
            errors.append(error)
            continue
        fields = documents[-1].get("global") if isinstance(documents[-1], dict) else None
        name = fields.get("core:dataset") if isinstance(fields, dict) else None
        if not isinstance(name, str) or name.isascii() or file.beside(name):
            return documents[-1]
    if documents:
        return documents[0]
    if len(errors) > 1:
        raise ValueError(
            f"the metadata is not UTF-8, and is not valid JSON in Windows-1252 or the other legacy "
            f"encodings ({errors[0]}): save it as UTF-8"
        )
    raise errors[0]


def _set_fields(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    # GNU Radio's own SigMF sink writes NaN for a frequency that it was not given.
    unset = ("core:frequency", "NaN")
    return {
        key.lower(): value for key, value in pairs if value is not None and (key, value) != unset
    }


def _section(document: Any, name: str, kind: type, default: Any = None) -> Any:
    section = document.get(name, default) if isinstance(document, dict) else None
    if not isinstance(section, kind):
        raise ValueError(f'the metadata needs a "{name}" {"object" if kind is dict else "array"}')
    return section


def _stream_name(stream: Any) -> str:
    name = None
    if isinstance(stream, dict):
        name = stream.get("name")
    elif isinstance(stream, list) and stream:
        name = stream[0]
    if not isinstance(name, str):
        raise ValueError(f'core:streams holds {stream!r}: write {{"name": "rx0", "hash": "..."}}')
    return name


def _interpret(document: Any) -> Metadata:
    fields = _section(document, "global", dict)
    captures = _section(document, "captures", list, [])
    if "core:datatype" not in fields:
        raise ValueError('core:datatype is missing: add one to "global", such as "cf32_le"')
    datatype = Datatype(fields["core:datatype"], "core:datatype")
    captures = _with_starts(captures)
    _check_schema(fields, captures)
    _check_extensions(fields.get("core:extensions"))
    warnings = []
    if fields.get("otfs:unfinished"):
        warnings.append("the recording was interrupted, or is still being written")

    # Tools differ on whether sample indices include core:offset.
    offset = int(fields.get("core:offset", 0))
    if any(capture["core:sample_start"] < offset for capture in captures):
        offset = 0
    captures = _from_sample_zero(captures, offset)
    return Metadata(
        datatype=datatype,
        channels=int(fields.get("core:num_channels", 1)),
        sample_rate=fields.get("core:sample_rate"),
        captures=captures,
        trailing_bytes=int(fields.get("core:trailing_bytes", 0)),
        dataset=fields.get("core:dataset"),
        sha512=fields.get("core:sha512"),
        least_samples=max(
            checks.whole("otfs:samples", fields.get("otfs:samples", 0), 0, 2**63),
            captures[-1]["core:sample_start"],
            _end_of_annotations(document.get("annotations")) - offset,
        ),
        frame=_frame(fields),
        code=checks.choice("otfs:code", fields["otfs:code"], RECEIVER_CODES)
        if "otfs:code" in fields
        else None,
        user=fields.get("otfs:user"),
        warnings=warnings,
    )


def _with_starts(captures: list[Any]) -> list[Any]:
    """SDRangel gives each capture's core:length, and leaves a start of 0 out."""
    filled, start = [], 0
    for capture in captures:
        if not isinstance(capture, dict):
            return captures
        filled.append({"core:sample_start": start, **capture})
        parts = (filled[-1]["core:sample_start"], capture.get("core:length"))
        start = sum(part for part in parts if isinstance(part, int))
    return filled


def _check_schema(fields: dict[str, Any], captures: list[Any]) -> None:
    from jsonschema.validators import validator_for

    def core(table: Any, names: Sequence[str]) -> Any:
        if not isinstance(table, dict):
            return table
        return {key: table[key] for name in names if (key := f"core:{name}") in table}

    required = {"core:datatype": "cf32_le", "core:version": sigmf().__specification__}
    document = {
        "global": {**required, **core(fields, _GLOBAL_FIELDS)},
        "captures": [core(capture, _CAPTURE_FIELDS) for capture in captures],
        "annotations": [],
    }
    schema = sigmf().schema.get_schema()
    for error in validator_for(schema)(schema).iter_errors(document):
        place = "/".join(str(step) for step in error.absolute_path)
        raise ValueError(f"{place} is not valid SigMF: {error.message[:200]}")


def _check_extensions(declared: Any) -> None:
    """Refuse a newer version of ours, and any other without which the samples cannot be read."""
    for extension in declared if isinstance(declared, list) else []:
        if not isinstance(extension, dict):
            continue
        if extension.get("name") == "otfs":
            version = extension.get("version")
            if not (major := re.match(r"v?(\d{1,9})", str(version))):
                raise ValueError(f"the otfs extension has version {version!r}: write '1.0.0'")
            if int(major[1]) > EXTENSION_VERSION:
                raise ValueError(
                    f"its otfs extension has version {version}, newer than "
                    f"{EXTENSION_VERSION}: upgrade gr-otfs"
                )
        elif extension.get("optional") is False:
            raise ValueError(
                f"it requires the extension {extension.get('name')!r}, which gr-otfs does not "
                'know: if its samples are plain I and Q, set "optional": true in core:extensions'
            )


def _from_sample_zero(captures: list[dict[str, Any]], offset: int) -> list[dict[str, Any]]:
    shifted = [
        {**each, "core:sample_start": int(each["core:sample_start"]) - offset} for each in captures
    ]
    shifted.sort(key=lambda capture: capture["core:sample_start"])
    if not shifted or shifted[0]["core:sample_start"] > 0:
        shifted.insert(0, {"core:sample_start": 0})
    return shifted


def _end_of_annotations(annotations: Any) -> int:
    end = 0
    for annotation in annotations if isinstance(annotations, list) else []:
        if isinstance(annotation, dict):
            parts = [annotation.get(f"core:sample_{name}") for name in ("start", "count")]
            end = max(end, sum(part for part in parts if isinstance(part, int)))
    return end


def _frame(fields: dict[str, Any]) -> phy.Frame | None:
    if "otfs:frame" not in fields:
        return None
    table = _section(fields, "otfs:frame", dict)
    try:
        return phy.Frame.from_dict(table)
    except ValueError as error:
        raise ValueError(f"otfs:frame: {error}") from None
