"""Triangles spread over a window's pixels by exact area. What falls outside is dropped.

A canvas holds the change in brightness from each pixel to the next along x. An edge adds the
difference between the brightnesses on its two sides, and a running sum recovers the image.
"""

import numpy as np

from q2237dask.jit import inlined, kernel

_THINNEST_PX2 = 1e-9
# Every star lays a faint sheet of long triangles over the window. A coarse canvas takes those.
COARSENING, _FAINT, _FAINT_STRETCH = 8, 0.015, 6.0


@inlined
def add_block(
    changes: np.ndarray,
    coarse: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    columns: int,
    flux: float,
    longest_px: float,
    period_px: float,
    brightness: np.ndarray,
) -> None:
    """Add the triangles of a flat block of points, ``columns`` + 1 a row, odd rows half a step on.

    Each triangle carries ``flux``; those longer than ``longest_px`` are left out.
    """
    size = changes.shape[0]
    left, right, bottom, top = x[0], x[0], y[0], y[0]
    for point in range(x.size):
        left, right = min(left, x[point]), max(right, x[point])
        bottom, top = min(bottom, y[point]), max(top, y[point])
    if max(right - left, top - bottom) > _FAINT_STRETCH * (2 * flux * x.size) ** 0.5:
        _add_one_by_one(changes, coarse, x, y, columns, flux, longest_px, period_px)
        return
    for turn_y in _turns(bottom, top, size, period_px):
        for turn_x in _turns(left, right, size, period_px):
            shift = turn_x * period_px, turn_y * period_px
            _add_copy(changes, x, y, columns, flux, longest_px, shift, brightness)


@inlined
def _turns(low_px: float, high_px: float, size: int, period_px: float) -> range:
    """The whole periods that move part of an interval into the window."""
    return range(int(np.ceil(-high_px / period_px)), int(np.floor((size - low_px) / period_px)) + 1)


@inlined
def _add_one_by_one(
    changes: np.ndarray,
    coarse: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    columns: int,
    flux: float,
    longest_px: float,
    period_px: float,
) -> None:
    """Beside a star a block spans many periods, so each triangle finds its own way back."""
    size, width = coarse.shape[0] * COARSENING, columns + 1
    for row in range(x.size // width - 1):
        a, b = row * width, (row + 1) * width
        for step in range(2 * columns):
            along_low = (step + row) % 2 == 0
            c = a + 1 if along_low else b + 1
            ax, bx, cx, ay, by, cy = x[a], x[b], x[c], y[a], y[b], y[c]
            a, b = (c, b) if along_low else (a, c)
            if (ax - bx) ** 2 + (ay - by) ** 2 >= longest_px**2:
                continue
            for turn_y in _turns(min(ay, by, cy), max(ay, by, cy), size, period_px):
                for turn_x in _turns(min(ax, bx, cx), max(ax, bx, cx), size, period_px):
                    dx, dy = turn_x * period_px, turn_y * period_px
                    px, py, qx, qy, rx, ry = ax + dx, ay + dy, bx + dx, by + dy, cx + dx, cy + dy
                    here = _brightness(px, py, qx, qy, rx, ry, size, flux, longest_px)
                    if abs(here) > _FAINT:
                        _add_triangle(changes, px, py, qx, qy, rx, ry, here, 1.0)
                    elif here != 0:
                        _add_triangle(coarse, px, py, qx, qy, rx, ry, here, 1 / COARSENING)


@inlined
def _add_triangle(
    changes: np.ndarray,
    ax: float,
    ay: float,
    bx: float,
    by: float,
    cx: float,
    cy: float,
    brightness: float,
    scale: float,
) -> None:
    for _ in range(3):
        _add_edge(changes, ax * scale, ay * scale, bx * scale, by * scale, brightness)
        ax, ay, bx, by, cx, cy = bx, by, cx, cy, ax, ay


@inlined
def _add_copy(
    changes: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    columns: int,
    flux: float,
    longest_px: float,
    shift: tuple[float, float],
    below: np.ndarray,
) -> None:
    size, width = changes.shape[0], columns + 1
    rows = x.size // width - 1
    for column in range(columns):
        below[column] = 0.0
    for row in range(rows):
        # A row of triangles is a zigzag between the points of two rows of the lattice.
        low, high, before = row * width, (row + 1) * width, 0.0
        for step in range(2 * columns + 1):
            ax, ay = x[low] + shift[0], y[low] + shift[1]
            bx, by = x[high] + shift[0], y[high] + shift[1]
            along_low = (step + row) % 2 == 0
            here = cx = cy = 0.0
            if step < 2 * columns:
                third = low + 1 if along_low else high + 1
                cx, cy = x[third] + shift[0], y[third] + shift[1]
                here = _brightness(ax, ay, bx, by, cx, cy, size, flux, longest_px)
            if here != before:
                _add_edge(changes, ax, ay, bx, by, here - before)
            if step == 2 * columns:
                break
            if along_low:
                if below[step // 2] != here:
                    _add_edge(changes, ax, ay, cx, cy, below[step // 2] - here)
                low += 1
            else:
                below[columns + step // 2] = here
                if row == rows - 1 and here != 0:
                    _add_edge(changes, bx, by, cx, cy, here)
                high += 1
            before = here
        for column in range(columns):
            below[column] = below[columns + column]


@inlined
def _brightness(
    ax: float,
    ay: float,
    bx: float,
    by: float,
    cx: float,
    cy: float,
    size: int,
    flux: float,
    longest_px: float,
) -> float:
    """Flux over signed area, or zero for a triangle that is left out or misses the window."""
    if max(ax, bx, cx) < 0 or min(ax, bx, cx) > size:
        return 0.0
    if max(ay, by, cy) < 0 or min(ay, by, cy) > size:
        return 0.0
    ux, uy, vx, vy = cx - ax, cy - ay, bx - ax, by - ay
    area = 0.5 * (ux * vy - uy * vx)
    length2 = max(ux * ux + uy * uy, vx * vx + vy * vy, (ux - vx) ** 2 + (uy - vy) ** 2)
    return flux / area if length2 < longest_px**2 and abs(area) > _THINNEST_PX2 else 0.0


@inlined
def _add_edge(changes: np.ndarray, ax: float, ay: float, bx: float, by: float, step: float) -> None:
    """Brighten by ``step`` all that lies to the right of an upward edge; dim for a downward one."""
    if ay > by:
        ax, ay, bx, by, step = bx, by, ax, ay, -step
    size = changes.shape[0]
    bottom, top = max(ay, 0.0), min(by, float(size))
    if top <= bottom:
        return
    slope = (bx - ax) / (by - ay)
    enter, row = ax + (bottom - ay) * slope, np.uint64(bottom)
    while bottom < top:
        rise = min(row + 1.0, top) - bottom
        leave = enter + rise * slope
        left, right, light = min(enter, leave), max(enter, leave), step * rise
        if right <= 0:
            changes[row, 0] += light
        elif left < size:
            first = np.uint64(max(left, 0.0))
            if left >= 0 and right <= first + 1.0:
                beyond = light * (0.5 * (left + right) - first)
                changes[row, first] += light - beyond
                changes[row, first + np.uint64(1)] += beyond
            else:
                scale, earlier = 0.5 * light / (right - left), 0.0
                for column in range(first, np.uint64(min(right + 2.0, float(size)))):
                    lit = scale * (_ramp(column + 1.0 - left) - _ramp(column + 1.0 - right))
                    changes[row, column] += lit - earlier
                    earlier = lit
        enter, bottom, row = leave, row + 1.0, row + np.uint64(1)


@inlined
def _ramp(t: float) -> float:
    """Twice the integral, up to t, of t clipped to lie between 0 and 1."""
    inside = min(max(t, 0.0), 1.0)
    return inside * inside + 2 * max(t - 1, 0.0)


@kernel
def develop(changes: np.ndarray, coarse: np.ndarray, background: float) -> np.ndarray:
    """The image on the two canvases, which are left blank."""
    size = changes.shape[0]
    image = np.empty((size, size), np.float32)
    for row in range(size):
        for column in range(0, size, COARSENING):
            changes[row, column] += coarse[row // COARSENING, column // COARSENING]
        level = background
        for column in range(size):
            level += changes[row, column]
            image[row, column] = max(level, background)
            changes[row, column] = 0.0
    coarse.fill(0.0)
    return image
