"""Starting points, laid out in rows a pixel apart so that whole rows are read at once."""

from dataclasses import dataclass

import numpy as np

from q2237dask.jit import inlined, kernel
from q2237dask.patterns.animation import Animation
from q2237dask.patterns.coding import ZERO_CODE
from q2237dask.search.tracks import Path, wrap


@dataclass(frozen=True)
class Starts:
    """One image's starting points: ``width`` of them along x from each row's origin."""

    origins_px: np.ndarray  # [row, (x, y)]
    width: int

    def __len__(self) -> int:
        return len(self.origins_px) * self.width

    def positions_px(self, index: np.ndarray) -> np.ndarray:
        row, column = np.divmod(index, self.width)
        positions = self.origins_px[row]
        positions[:, 0] += column
        return positions


def allowed_starts_px(animation: Animation, path: Path) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and highest starts, [image, (x, y)], whose tracks stay on valid pixels."""
    pixels = animation.codes.shape[-1]
    if animation.margin_cm is None:
        shape = (len(path.shift_px), 2)
        return np.zeros(shape), np.full(shape, float(pixels))
    margin_px = animation.margin_cm / animation.pixel_cm
    low = margin_px - path.shift_px.min(axis=1)
    return low, pixels - 1 - margin_px - path.shift_px.max(axis=1)


def draw_starts(
    rng: np.random.Generator, animation: Animation, path: Path, count: int
) -> list[Starts]:
    """About ``count`` starts for each image, spread evenly over where a track may begin."""
    starts = []
    for low, high in zip(*allowed_starts_px(animation, path), strict=True):
        span = high - low
        if span.min() < 1:
            raise ValueError("the track does not fit inside this animation's window")
        width = min(int(span[0]), count)
        rows = round(count / width)
        x = low[0] + rng.random(rows) * (span[0] - width + 1)
        y = low[1] + (np.arange(rows) + rng.random()) * span[1] / rows
        starts.append(Starts(np.stack([x, y], axis=1), width))
    return starts


def misfit_of_starts(
    animation: Animation,
    path: Path,
    image: int,
    starts: Starts,
    matrix: np.ndarray,
    target: np.ndarray,
) -> np.ndarray:
    """The squared length of ``matrix @ curve - target`` from every start, as [row, column]."""
    return _misfit(
        animation.codes[image],
        path.shift_px[image],
        path.frame,
        path.blend,
        starts.origins_px,
        starts.width,
        np.ascontiguousarray(matrix * animation.step_mag, dtype=np.float32),
        target.astype(np.float32),
    )


@kernel
def _misfit(
    codes: np.ndarray,
    shift_px: np.ndarray,
    frame: np.ndarray,
    blend: np.ndarray,
    origins_px: np.ndarray,
    width: int,
    matrix: np.ndarray,
    target: np.ndarray,
) -> np.ndarray:
    pixels = codes.shape[-1]
    misfit = np.zeros((len(origins_px), width), np.float32)
    line = np.empty(width + 1, np.float32)
    curves = np.empty((frame.size, width), np.float32)
    projected = np.empty((len(matrix), width), np.float32)
    for row in range(len(origins_px)):
        for time in range(frame.size):
            left, _, fx = wrap(origins_px[row, 0] + shift_px[time, 0], pixels)
            low, high, fy = wrap(origins_px[row, 1] + shift_px[time, 1], pixels)
            before, after = codes[frame[time]], codes[frame[time] + 1]
            filled = 0
            while filled <= width:
                part = line[filled : filled + pixels - left]
                _blend_rows(
                    before[low, left:],
                    before[high, left:],
                    after[low, left:],
                    after[high, left:],
                    np.float32(fy),
                    np.float32(blend[time]),
                    part,
                )
                filled, left = filled + part.size, 0
            share, curve, ahead = np.float32(fx), curves[time], line[1:]
            for x in range(width):
                curve[x] = line[x] + share * (ahead[x] - line[x])
        np.dot(matrix, curves, projected)
        total = misfit[row]
        for axis in range(len(matrix)):
            values, aim = projected[axis], target[axis]
            for x in range(width):
                total[x] += (values[x] - aim) * (values[x] - aim)
    return misfit


@inlined
def _blend_rows(
    a: np.ndarray,
    b: np.ndarray,
    c: np.ndarray,
    d: np.ndarray,
    up: np.float32,
    later: np.float32,
    out: np.ndarray,
) -> None:
    one, zero = np.float32(1), np.float32(ZERO_CODE)
    wa, wb, wc, wd = (one - up) * (one - later), up * (one - later), (one - up) * later, up * later
    for x in range(out.size):
        earlier = wa * np.float32(a[x]) + wb * np.float32(b[x])
        out[x] = earlier + wc * np.float32(c[x]) + wd * np.float32(d[x]) - zero
