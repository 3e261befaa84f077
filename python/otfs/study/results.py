# SPDX-License-Identifier: GPL-3.0-or-later
"""A folder of results: study.json says what is run, and trials.jsonl gains a line a trial.

A line names its *series*: the settings that decide a trial. study.json lists every series that the
folder has run, and only ever adds to that list, so a study may grow or shrink and lose no trial.
"""

import collections
import contextlib
import fcntl
import json
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO

from .. import __version__, files
from .plan import Study
from .tally import Tally
from .trial import PacketTrial, Trial

FORMAT = "gr-otfs study results"
FORMAT_VERSION = 2  # version 1 lists no series: they are its points
MANIFEST, JOURNAL = "study.json", "trials.jsonl"
REPORTS = ("results.csv", "timing.csv", "results.png")
# These name a point or end it, and change none of its trials.
_NOT_OF_SERIES = ("method", "frame", "frames", "min_frames", "max_errors", "max_lost_packets")


class Results:
    """What a study has measured so far.

    `settings` and `tallies` hold one entry a point. `version` is that of gr-otfs when it ran.
    """

    def __init__(self, manifest: Mapping[str, Any]) -> None:
        self.version: str = manifest["gr_otfs_version"]
        self.swept: list[str] = list(manifest["swept"])
        self.settings: list[dict[str, Any]] = [
            {key: _restored(key, value) for key, value in point.items()}
            for point in manifest["points"]
        ]
        self.tallies = [Tally(point) for point in self.settings]
        sharing = collections.defaultdict(list)
        for point, tally in zip(manifest["points"], self.tallies, strict=True):
            sharing[_series_of(point)].append(tally)
        series = [_series_of(each) for each in manifest["series"]]
        self._tallies_of_series = [sharing[each] for each in series]
        numbers = {each: number for number, each in enumerate(series)}
        self._series_of_points = [numbers[_series_of(point)] for point in manifest["points"]]

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> "Results":
        """Read a study's folder, whether the study has finished or not."""
        manifest = _read_manifest(Path(folder))
        try:
            results = cls(manifest)
            with contextlib.suppress(FileNotFoundError), open(Path(folder, JOURNAL), "rb") as lines:
                for line in lines:
                    results._replay(line)
        except (KeyError, TypeError, ValueError) as error:
            raise ValueError(f"{Path(folder, MANIFEST)} is damaged: {error!r}") from None
        return results

    @property
    def complete(self) -> bool:
        """Whether every point has run all its frames, or has reached its count of errors."""
        return all(tally.done for tally in self.tallies)

    @property
    def keys(self) -> list[str]:
        """The settings that tell the points apart."""
        named = any(point["method"] for point in self.settings)
        return ["method", *self.swept] if named else self.swept

    def rows(self) -> list[dict[str, Any]]:
        """Return each point's settings, scores and times."""
        points = zip(self.settings, self.tallies, strict=True)
        return [{**point, **tally.scores(), **tally.times()} for point, tally in points]

    def _repr_png_(self) -> bytes:
        """A notebook shows results as their picture."""
        from .report import picture  # which imports this module

        return picture(self)

    def __repr__(self) -> str:
        frames = sum(tally.frames for tally in self.tallies)
        return f"<Results of {len(self.tallies)} points and {frames} frames>"

    def _replay(self, line: bytes) -> None:
        """Count a trial. One whose line is cut short or damaged is simply run again."""
        try:
            entry = json.loads(line)
            number, frame_index = entry["point"], entry["frame_index"]
            trial = Trial(
                int(entry["bits"]),
                int(entry["bit_errors"]),
                float(entry["evm"]),
                float(entry["spectral_efficiency"]),
                [float(ratio) for ratio in entry["nmse"]],
                None if entry["bound"] is None else float(entry["bound"]),
                float(entry["estimator_s"]),
                float(entry["receiver_s"]),
                _packets_from(entry["packets"]) if "packets" in entry else None,
                str(entry.get("fault", "")),
                bool(entry.get("missed")),
            )
            if number in range(len(self._tallies_of_series)):
                for tally in self._tallies_of_series[number]:
                    tally.add(frame_index, trial)
        except (KeyError, TypeError, ValueError, OverflowError):
            pass


def _packets_from(entry: Mapping[str, Any]) -> PacketTrial:
    kinds = PacketTrial.__annotations__
    return PacketTrial(*(kind(entry[name]) for name, kind in kinds.items()))


class Journal:
    """Adds trials to results, on disk first."""

    def __init__(self, file: BinaryIO, results: Results) -> None:
        self._file = file
        self.results = results

    def record(self, numbers: Sequence[int], frame_index: int, trials: Sequence[Trial]) -> None:
        for number, trial in zip(numbers, trials, strict=True):
            series = self.results._series_of_points[number]
            entry = {"point": series, "frame_index": frame_index, **trial._asdict()}
            for rare in ("fault", "missed"):
                if not entry[rare]:
                    del entry[rare]
            if entry.pop("packets") and trial.packets:
                entry["packets"] = trial.packets._asdict()
            self._file.write(json.dumps(_strict(entry), separators=(",", ":")).encode() + b"\n")
        self._file.flush()
        for number, trial in zip(numbers, trials, strict=True):
            self.results.tallies[number].add(frame_index, trial)


@contextlib.contextmanager
def open_journal(study: Study, folder: Path) -> Iterator[Journal]:
    """Start, resume, grow or shrink a folder's results. No other run may do so meanwhile."""
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file: name a folder for the results")
    check_resumable(study, folder)
    folder.mkdir(parents=True, exist_ok=True)
    with open(folder / JOURNAL, "a+b") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ValueError(
                f"another study is running in {folder}: wait for it, or choose another folder"
            ) from None
        check_resumable(study, folder)  # again, in case a run came and went before the lock
        old = _read_manifest(folder) if (folder / MANIFEST).exists() else {"series": []}
        text = _manifest_text(study, old["series"])
        if any(old.get(key) != json.loads(text)[key] for key in ("swept", "points")):
            for name in REPORTS:  # they are of other points, and this run may not reach its end
                (folder / name).unlink(missing_ok=True)
            with files.replacing(folder / MANIFEST) as path, open(path, "w") as manifest:
                manifest.write(text)
                manifest.flush()
                os.fsync(manifest.fileno())
        if file.tell() and os.pread(file.fileno(), 1, file.tell() - 1) != b"\n":
            file.write(b"\n")  # so that a line cut short does not spoil the next
        yield Journal(file, Results.load(folder))


def check_resumable(study: Study, folder: Path) -> None:
    """Refuse a folder that holds anything but this study's own results."""
    if (folder / MANIFEST).exists():
        difference = _difference(_read_manifest(folder), json.loads(_manifest_text(study, [])))
        if difference:
            raise ValueError(
                f"{folder} holds results made with other settings ({difference}): "
                "choose another folder with --out, or delete that one"
            )
        return
    for name in (JOURNAL, *REPORTS):
        if (folder / name).exists() and (folder / name).stat().st_size:
            raise ValueError(f"{folder} holds a {name} but no {MANIFEST}: choose another folder")


def _manifest_text(study: Study, former_series: Sequence[Mapping[str, Any]]) -> str:
    head = {
        "format": FORMAT,
        "version": FORMAT_VERSION,
        "gr_otfs_version": __version__,
        "swept": study.swept,
    }
    lines = [f'"{key}": {json.dumps(value)}' for key, value in head.items()]
    points = [_strict(point.settings) for point in study.points]
    known = {_series_of(each) for each in former_series}
    new = {_series_of(point): point for point in points}
    series = [*former_series, *(point for key, point in new.items() if key not in known)]
    for name, entries in (("points", points), ("series", map(_deciding, series))):
        lines.append(f'"{name}": [\n' + ",\n".join(map(json.dumps, entries)) + "\n]")
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _deciding(settings: Mapping[str, Any], ignored: Sequence[str] = ()) -> dict[str, Any]:
    left_out = (*_NOT_OF_SERIES, *ignored)
    kept = {key: value for key, value in settings.items() if key not in left_out}
    return kept if kept.get("sync") else {key: kept[key] for key in kept if key != "sync"}


def _series_of(settings: Mapping[str, Any], ignored: Sequence[str] = ()) -> str:
    """Return a text that is the same for points that have the same trials."""

    def plain(value: Any) -> Any:
        if isinstance(value, list):
            return [plain(item) for item in value]
        return int(value) if isinstance(value, float) and value.is_integer() else value

    return json.dumps(
        {k: plain(v) for k, v in _deciding(settings, ignored).items()}, sort_keys=True
    )


def _read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    if not path.is_file():
        raise ValueError(f"{folder} holds no study's results: it has no {MANIFEST}")
    try:
        manifest = dict(json.loads(path.read_bytes()))
        ours, newer = manifest["format"] == FORMAT, manifest["version"] > FORMAT_VERSION
        if ours and not newer:
            manifest["points"] = [dict(point) for point in manifest["points"]]
            series = manifest["series" if manifest["version"] > 1 else "points"]
            manifest["series"] = [dict(each) for each in series]
            manifest["swept"] = list(map(str, manifest["swept"]))
    except (KeyError, TypeError, ValueError, RecursionError):
        ours = False
    if not ours:
        raise ValueError(f"{path} is damaged, or is not from gr-otfs: choose another folder")
    if newer:
        raise ValueError(f"{path} is newer than format version {FORMAT_VERSION}: upgrade gr-otfs")
    return manifest


def _difference(old: Mapping[str, Any], new: Mapping[str, Any]) -> str:
    """Name what makes them two studies. They are one if a method is in both, at any sweep."""
    was, now = (manifest.get("gr_otfs_version") for manifest in (old, new))
    if was != now:
        return f"the version of gr-otfs was {was}, and is {now}"
    swept = [*old["swept"], *new["swept"]]
    former = {_series_of(each, swept) for each in old["series"]}
    if not former or any(_series_of(point, swept) in former for point in new["points"]):
        return ""
    was, now = (_deciding(each["series"][0], swept) for each in (old, new))
    key = next(key for key in {**was, **now} if was.get(key) != now.get(key))
    if key.endswith("_sha256"):
        return f"the {key.removesuffix('_sha256')}'s file has changed"
    return f"{key} was {was.get(key, 'not set')}, and is {now.get(key, 'not set')}"


def _restored(key: str, value: Any) -> Any:
    """Undo _strict for the levels, which may be infinite."""
    return (
        float(value)
        if key == "snr_db" or (key.endswith("_db") and value in ("inf", "-inf"))
        else value
    )


def _strict(value: Any) -> Any:
    """JSON has no infinity or NaN, so they become the text that float() reads."""
    if isinstance(value, Mapping):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
