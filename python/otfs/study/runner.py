# SPDX-License-Identifier: GPL-3.0-or-later
"""Hands a study's frames to the workers, and records what comes back."""

import collections
import contextlib
import heapq
import math
import os
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

from ..cores import local_cores
from ..phy.math import checks
from . import report
from .cluster import ClusterWorkers
from .plan import Study
from .point import describe
from .progress import Progress
from .results import Journal, Results, open_journal
from .tally import Tally
from .trial import Job
from .workers import MAX_WORKERS, LocalWorkers, Workers

_POINTS_A_JOB = 8  # more would share a transmission further, but lose more to a kill
_MOST_LOSSES = 5
_HOPELESS_FAULTS = 3  # a class that fails on so many first frames is taken to fail on all


def run(
    study: Study,
    out: str | os.PathLike[str],
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Results:
    """Run what the folder `out` still lacks of a study, then write its tables and picture there.

    workers: processes on this machine; one for each core by default.
    scheduler: the address of a Dask scheduler, whose workers are used instead.
    progress: whether to show it, on standard error.
    """
    if workers is not None and scheduler is not None:
        raise ValueError("workers counts local processes: leave it out when a scheduler is given")
    size = local_cores() if workers is None else checks.whole("workers", workers, 1, MAX_WORKERS)
    pool: Workers = LocalWorkers(size) if scheduler is None else ClusterWorkers(scheduler)
    with contextlib.closing(pool), open_journal(study, Path(out)) as journal:
        with Progress(study.name, journal.results.tallies, progress) as shown:
            _work(study, journal, pool, shown)
        report.write(journal.results, Path(out))
    for settings, tally in zip(journal.results.settings, journal.results.tallies, strict=True):
        if tally.faults:
            warnings.warn(
                f"{tally.faults} of {tally.frames} frames of "
                f"{describe(settings, study.swept) or 'the study'} count as lost, because a stage "
                f"failed on them: {tally.first_fault}",
                stacklevel=2,
            )
    if decided := [row for row in journal.results.rows() if math.isnan(row["spectral_efficiency"])]:
        warnings.warn(
            f"{describe(decided[0], study.swept) or 'the study'}"
            + f" and {len(decided) - 1} more points" * (len(decided) > 1)
            + ": the symbols are decisions, or exact, and show no SINR. So EVM and spectral "
            "efficiency are left empty",
            stacklevel=2,
        )
    return journal.results


def _work(study: Study, journal: Journal, pool: Workers, progress: Progress) -> None:
    jobs = _jobs(study, journal.results.tallies)
    losses: collections.Counter[tuple[int, ...]] = collections.Counter()
    running = 0
    while True:
        while pool.has_room() and (job := next(jobs, None)):
            pool.submit(job)
            running += 1
        if not running:
            return
        progress.update(pool.size)
        if not (outcome := pool.collect(timeout_s=1)):
            continue
        job, trials = outcome
        if trials is not None:
            journal.record(list(job.points), job.frame_index, trials)
            for number, point in job.points.items():
                tally = journal.results.tallies[number]
                if tally.faults == tally.frames and (
                    tally.done or tally.faults >= _HOPELESS_FAULTS
                ):
                    where = describe(point.settings, study.swept) or "the study"
                    raise ValueError(f"every frame of {where} failed: {tally.first_fault}")
            running -= 1
            continue
        losses[key := (job.frame_index, *job.points)] += 1
        if losses[key] == _MOST_LOSSES:
            suspects = "; ".join(job.describe(point) for point in job.points.values())
            raise ValueError(
                f"{_MOST_LOSSES} workers in turn died on {suspects}: look for a crash in the "
                "estimator or detector, or use fewer workers if memory is short"
            )
        pool.submit(job)


def _jobs(study: Study, tallies: Sequence[Tally]) -> Iterator[Job]:
    """Yield what the tallies want at that moment.

    All points advance by the same share of their frames, which keeps the pace steady.
    """
    sharing = collections.defaultdict(list)
    for number, point in enumerate(study.points):
        sharing[point.transmission_key, point["frames"]].append(number)
    turns = [(0.0, group, 0, frames) for (_, frames), group in sharing.items()]
    heapq.heapify(turns)
    while turns:
        _, group, frame_index, frames = heapq.heappop(turns)
        wanted = [number for number in group if tallies[number].wants(frame_index)]
        for first in range(0, len(wanted), _POINTS_A_JOB):
            points = {n: study.points[n] for n in wanted[first : first + _POINTS_A_JOB]}
            first_point = next(iter(points.values()))
            channels = first_point.channels(frame_index) if first_point.channels_path else None
            yield Job(points, frame_index, study.swept, channels)
        following = frame_index + 1
        if following < frames and not all(tallies[number].done for number in group):
            heapq.heappush(turns, (following / frames, group, following, frames))
