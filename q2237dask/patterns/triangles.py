"""Spread the light of a mapped lattice's triangles over pixels, by exact area.

Along a row of pixels the surface brightness changes only at the triangles' edges, so a canvas holds
those changes and a running sum recovers the image. By Green's theorem an edge's share of a pixel
is a difference between the points where it enters and leaves. Collected point by point, these
differences give three kinds of term, which can be added in any order. For an edge of slope
s = dx/dy with a step w in brightness, at a point whose place within pixel i is (f, g):

- where it crosses the top of a row: w (1 - a) to pixel i and w a to i + 1, with a = f - s/2;
- where it crosses the left of a column: w |s| g^2 / 2, times (1, -2, 1), round pixel i;
- at either end: +-w s g^2 / 2, times (-1, 1), from pixel i.

The canvas holds integers. Large terms then cancel exactly, even if they overflow on the way, and
the result does not depend on how the work is divided.
"""

import math

import numpy as np
from numpy.typing import NDArray

from q2237dask.jit import inlined, kernel

# A patch of the lattice is laid out flat, with `width` points a row, so that the neighbours of
# point n are n + 1, n + width (above left) and n + width + 1 (above right). Its tables stay in
# cache. Their length is no power of two, so that they do not compete for the same cache sets.
_SLOTS = 1096
_PATCH_ROWS = 32
_PIXEL, _ROWS, _COLUMNS, _TURNS, _ROW, _TERM = (n * _SLOTS for n in range(6))
_X, _DX_DY, _Y, _DY_DX, _STEP, _END = (n * _SLOTS for n in range(6))

# Points move by a few times this fraction of a pixel, so that no edge is exactly horizontal or
# vertical and none meets a pixel's corner.
_NUDGE = 2.0**-16
# The largest brightness step times slope, in counts, that double precision places well enough.
_STEEPEST = 2.0**50


class Canvas:
    """A periodic square of pixels that collects triangles, in whole counts of brightness.

    Triangles with an edge longer than `longest` pixels are left out.
    """

    def __init__(self, pixels: int, longest: float) -> None:
        self.pixels = pixels
        self.longest = longest
        # Each edge is moved by whole periods to start in the square, and may end in the margin.
        size = pixels + math.ceil(longest) + 3
        self._changes = np.zeros((size, size), np.int32)
        self._row_changes = np.zeros(size, np.int32)

    def add_strip(self, strip: NDArray[np.float64], flux: float) -> float:
        """Add a strip whose triangles each carry `flux`. Return the total that was not left out.

        `strip` is [x or y, row, column] in pixels. In the lens plane, its rows 0, 2, 4... lie half
        a step to the right of the others.
        """
        steps = self._changes.shape[1], 1
        changes = self._changes.reshape(-1)
        return _add_strip(changes, self._row_changes, steps, self.pixels, strip, flux, self.longest)

    def absorb(self, other: "Canvas") -> None:
        """Move another canvas's light to this one."""
        for mine, theirs in (
            (self._changes, other._changes),
            (self._row_changes, other._row_changes),
        ):
            mine += theirs
            theirs.fill(0)

    def develop(self, background: float, scale: float) -> tuple[NDArray[np.float32], int]:
        """Return the image, (counts + background) * scale, and the counts' sum. Start afresh."""
        image = np.empty((self.pixels, self.pixels), np.float32)
        return image, _develop(image, self._changes, self._row_changes, background, scale)


@kernel
def _add_strip(
    changes: NDArray,
    row_changes: NDArray,
    steps: tuple[int, int],
    pixels: int,
    strip: NDArray,
    flux: float,
    longest: float,
) -> float:
    rows, columns = strip.shape[1] - 1, strip.shape[2] - 1
    patch_rows = 2 * math.ceil(rows / 2 / math.ceil(rows / _PATCH_ROWS))
    patch_columns = _SLOTS // (patch_rows + 1) - 2
    work = np.zeros((5, 2 * _SLOTS))
    x, y, up, down, ends = work[0], work[1], work[2], work[3], work[4]
    whole, real = np.empty(6 * _SLOTS, np.int32), np.empty(6 * _SLOTS)
    placed = 0.0
    for column in range(0, columns, patch_columns):
        width = min(patch_columns, columns - column) + 1
        for row in range(0, rows, patch_rows):
            height = min(patch_rows, rows - row) + 1
            count = _load_patch(x, y, up, down, strip, row, height, column, width, flux)
            # The brightnesses start one row in, so that those below the first row read as zero.
            ups, downs = up[width : width + count], down[width : width + count]
            placed += _brightness(ups, x, y, 1, width + 1, longest)
            placed += _brightness(downs, x, y, width + 1, width, longest)
            for n in range(count + width + 1):
                ends[n] = 0.0
            for direction in range(3):
                if direction == 0:
                    neighbour, left, right = 1, ups, down[:count]
                elif direction == 1:
                    neighbour, left, right = width + 1, downs, ups
                else:
                    neighbour, left, right = width, up[width - 1 : width - 1 + count], downs
                turned = _describe_edges(
                    whole, real, x, y, neighbour, left, right, pixels, steps[0]
                )
                _cross_rows_and_columns(changes, whole, real, count, steps)
                if turned:
                    _undo_turns(row_changes, whole, real, count)
                for n in range(count):
                    ends[n] += real[_END + n]
                for n in range(count):
                    ends[np.uint64(n + neighbour)] -= real[_END + n]
            _add_ends(changes, whole, x, y, ends[:count], pixels, steps[0])
    return placed


@inlined
def _load_patch(
    x: NDArray,
    y: NDArray,
    up: NDArray,
    down: NDArray,
    strip: NDArray,
    first_row: int,
    height: int,
    first_column: int,
    width: int,
    flux: float,
) -> int:
    """Lay a patch flat, with the flux of the triangles that point up and down from each point."""
    for n in range(width):
        up[n] = down[n] = 0.0
    count = 0
    for row in range(height):
        shifted = 1 - row % 2
        share = flux if row < height - 1 else 0.0
        for i in range(width):
            # Neighbours always differ in `colour`.
            colour = (i & 1) + 2 * shifted
            point, slot = np.uint64(first_column + i), np.uint64(count + i)
            coarse_x = np.floor(strip[0, first_row + row, point] * (0.25 / _NUDGE))
            coarse_y = np.floor(strip[1, first_row + row, point] * (0.25 / _NUDGE))
            x[slot] = (4 * coarse_x + colour + 0.381966011) * _NUDGE
            y[slot] = (4 * coarse_y + colour + 0.707106781) * _NUDGE
        for i in range(width + 1):
            up[np.uint64(width + count + i)] = share if i < width - 1 else 0.0
            inside = (i >= 1 - shifted) & (i < width - shifted)
            down[np.uint64(width + count + i)] = share if inside else 0.0
        count += width + 1 - shifted
    return count


@inlined
def _brightness(
    flux: NDArray, x: NDArray, y: NDArray, second: int, third: int, longest: float
) -> float:
    """Turn each triangle's flux into the step in brightness across an edge that runs upwards."""
    placed = 0.0
    for n in range(flux.size):
        b, c = np.uint64(n + second), np.uint64(n + third)
        x1, y1, x2, y2 = x[b] - x[n], y[b] - y[n], x[c] - x[n], y[c] - y[n]
        x3, y3 = x2 - x1, y2 - y1
        area = 0.5 * (x1 * y2 - x2 * y1)
        length2 = max(max(x1 * x1 + y1 * y1, x2 * x2 + y2 * y2), x3 * x3 + y3 * y3)
        rise = min(min(abs(y1), abs(y2)), abs(y3))
        keep = (length2 < longest**2) & (flux[n] ** 2 * length2 < (_STEEPEST * area * rise) ** 2)
        step = np.rint(-(flux[n] if keep else 0.0) / (area if keep else 1.0))
        flux[n] = step
        placed -= step * area
    return placed


@inlined
def _describe_edges(
    whole: NDArray,
    real: NDArray,
    x: NDArray,
    y: NDArray,
    neighbour: int,
    left: NDArray,
    right: NDArray,
    pixels: int,
    stride: int,
) -> int:
    """Tabulate the edges from each point to one neighbour. Return whether any wraps round in x."""
    turned = 0
    for n in range(left.size):
        xa, ya, xb, yb = x[n], y[n], x[np.uint64(n + neighbour)], y[np.uint64(n + neighbour)]
        step = left[n] - right[n]
        dx, dy = xb - xa, yb - ya
        inverse = 1 / (dx * dy) if step != 0 else 0.0
        dx_dy, dy_dx = dx * dx * inverse, dy * dy * inverse
        low_x, low_y = np.floor(min(xa, xb)), np.floor(min(ya, yb))
        turns = np.floor((low_x + 0.5) / pixels)
        row = low_y - pixels * np.floor((low_y + 0.5) / pixels)
        upward_step = step if dy > 0 else -step
        whole[_PIXEL + n] = np.int32(row * stride + low_x - pixels * turns)
        whole[_ROWS + n] = np.int32(np.floor(max(ya, yb)) - low_y if step != 0 else 0.0)
        whole[_COLUMNS + n] = np.int32(np.floor(max(xa, xb)) - low_x if step != 0 else 0.0)
        whole[_TURNS + n] = np.int32(turns if step != 0 else 0.0)
        whole[_ROW + n] = np.int32(row)
        real[_X + n] = xa - low_x + (1 - (ya - low_y)) * dx_dy
        real[_Y + n] = ya - low_y + (1 - (xa - low_x)) * dy_dx
        real[_DX_DY + n] = dx_dy
        real[_DY_DX + n] = dy_dx
        real[_STEP + n] = upward_step
        real[_END + n] = step * dx_dy
        turned |= (turns != 0) & (step != 0)
    return turned


@inlined
def _cross_rows_and_columns(
    changes: NDArray, whole: NDArray, real: NDArray, count: int, steps: tuple[int, int]
) -> None:
    # Most edges cross only a few lines. Loops that step to an end are not unrolled, which would
    # add mispredicted branches.
    row_step, column_step = steps
    for n in range(count):
        pixel = np.int64(whole[_PIXEL + n])
        end = pixel + whole[_ROWS + n] * row_step
        x, slope, step = real[_X + n], real[_DX_DY + n], real[_STEP + n]
        while pixel != end:
            beyond = int(step * (x - np.floor(x) - 0.5 * slope))
            at = np.uint64(pixel + int(x))
            changes[at] += int(step) - beyond
            changes[at + np.uint64(1)] += beyond
            x += slope
            pixel += row_step
    for n in range(count):
        pixel = np.int64(whole[_PIXEL + n])
        end = pixel + whole[_COLUMNS + n] * column_step
        y, slope = real[_Y + n], real[_DY_DX + n]
        curve = 0.5 * real[_STEP + n] * abs(real[_DX_DY + n])
        while pixel != end:
            term = int(curve * (y - np.floor(y)) ** 2)
            at = np.uint64(pixel + int(y) * row_step)
            changes[at] += term
            changes[at + np.uint64(1)] -= 2 * term
            changes[at + np.uint64(2)] += term
            y += slope
            pixel += column_step


@inlined
def _undo_turns(row_changes: NDArray, whole: NDArray, real: NDArray, count: int) -> None:
    """An edge moved back by a period lights the whole of its rows once too often."""
    for n in range(count):
        excess = whole[_TURNS + n] * int(real[_STEP + n])
        row = whole[_ROW + n]
        row_changes[np.uint64(row)] -= excess
        row_changes[np.uint64(row + whole[_ROWS + n])] += excess


@inlined
def _add_ends(
    changes: NDArray,
    whole: NDArray,
    x: NDArray,
    y: NDArray,
    ends: NDArray,
    pixels: int,
    stride: int,
) -> None:
    for n in range(ends.size):
        low_x, low_y = np.floor(x[n]), np.floor(y[n])
        row = low_y - pixels * np.floor((low_y + 0.5) / pixels)
        column = low_x - pixels * np.floor((low_x + 0.5) / pixels)
        whole[_PIXEL + n] = np.int32(row * stride + column)
        whole[_TERM + n] = int(np.rint(0.5 * ends[n] * (y[n] - low_y) ** 2))
    for n in range(ends.size):
        at = np.uint64(whole[_PIXEL + n])
        changes[at] -= whole[_TERM + n]
        changes[at + np.uint64(1)] += whole[_TERM + n]


@kernel
def _develop(
    image: NDArray, changes: NDArray, row_changes: NDArray, background: float, scale: float
) -> int:
    pixels, size = image.shape[0], changes.shape[0]
    level = 0
    for row in range(size):
        level += row_changes[row]
        row_changes[row] = 0
        changes[row, 0] += level
    for row in range(size - pixels):
        margin, line = changes[row + pixels], changes[row]
        for i in range(size):
            line[i] += margin[i]
            margin[i] = 0
    total = 0
    for row in range(pixels):
        line, margin = changes[row, :pixels], changes[row, pixels:]
        level = 0
        for i in range(margin.size):
            line[i] += margin[i]
            level -= margin[i]
            margin[i] = 0
        for i in range(pixels):
            level += line[i]
            line[i] = level
        for i in range(pixels):
            total += line[i]
            # Rounding must not leave a pixel without a logarithm.
            image[row, i] = max(line[i] + background, 0.5) * scale
            line[i] = 0
    return total
