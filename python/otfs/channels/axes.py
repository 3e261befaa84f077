# SPDX-License-Identifier: GPL-3.0-or-later
"""Restores the axes of length 1 that MATLAB, or a squeeze, has taken from a channels file."""

from typing import Any

AXES = {
    "delay_s": "(drop, user, path)",
    "doppler_hz": "(drop, user, path)",
    "gains": "(drop, user, path, antenna)",
}
_MOST_USERS = 16

Shape = tuple[int, ...]


def with_all_axes(delay_s: Any, doppler_hz: Any, gains: Any, users: int | None) -> list[Any]:
    """Return the arrays with the shapes of AXES. `users` is the frame's, if that is known."""
    shapes = (
        f"gains has shape {gains.shape}, but delay_s has {delay_s.shape} and doppler_hz "
        f"{doppler_hz.shape}"
    )
    remedy = f"save gains as {AXES['gains']}, and the others as {AXES['delay_s']}"
    long = _long_axes(delay_s.shape)
    antennas = _long_axes(gains.shape)[len(long) :]
    agree = _long_axes(doppler_hz.shape) == long == _long_axes(gains.shape)[: len(long)]
    if not agree or len(antennas) > 1 or delay_s.ndim > 3 or gains.ndim > 4:
        raise ValueError(f"{shapes}: {remedy}")
    if gains.ndim == 4:
        readings = [gains.shape[:3]] if _long_axes(gains.shape[:3]) == long else []
    elif delay_s.ndim == 3:
        readings = [delay_s.shape]
    else:
        readings = _readings(long, users)
        # MATLAB itself drops only the last axes. Here that leaves one path at one antenna.
        trailing = gains.shape == delay_s.shape and gains.ndim == 2
        if trailing and (gains.shape[1] == users or not readings):
            readings = [(*gains.shape, 1)]
    if len(readings) != 1:
        unclear = f", and for users = {users} the axes are not clear" if gains.ndim < 4 else ""
        raise ValueError(f"{shapes}{unclear}: {remedy}, with the axes of length 1")
    (shape,) = readings
    return [delay_s.reshape(shape), doppler_hz.reshape(shape), gains.reshape(*shape, -1)]


def _long_axes(shape: Shape) -> Shape:
    return tuple(length for length in shape if length != 1)


def _readings(long: Shape, users: int | None) -> list[Shape]:
    """Return each (drop, user, path) that has these long axes and just so many users."""
    if users is None:
        users = long[0] if len(long) == 2 and long[0] <= _MOST_USERS else 1
        return _readings(long, users)[:1]
    readings: list[Shape] = [(1, 1, 1)]
    if len(long) == 1:
        readings = [(1, 1, *long), (1, *long, 1)]
    elif len(long) == 2:
        readings = [(1, *long), (long[0], 1, long[1]), (*long, 1)]
    return [shape for shape in readings if shape[1] == users]
