"""Spread the light of mapped triangles over pixels by exact area."""

import numpy as np
from numpy.typing import NDArray

from q2237dask.jit import kernel
from q2237dask.patterns.multipole import REACH, TERMS


@kernel
def _edge(acc: NDArray, xa: float, ya: float, xb: float, yb: float, weight: float) -> None:
    if weight == 0.0 or ya == yb:
        return
    n = acc.shape[0]
    if ya > yb:
        xa, ya, xb, yb, weight = xb, yb, xa, ya, -weight
    slope = (xb - xa) / (yb - ya)
    top = np.floor(ya)
    row = int(top) % n
    shift = np.floor(min(xa, xb) / n)
    xa -= shift * n
    x0, y0 = xa, ya
    while y0 < yb:
        top += 1.0
        y1 = min(top, yb)
        x1 = xa + (y1 - ya) * slope
        part = weight * (y1 - y0)
        low, high = max(min(x0, x1), 0.0), max(x0, x1)
        i = int(low)
        turns = shift
        while i >= n:
            i -= n
            low -= n
            high -= n
            turns += 1.0
        acc[row, n + 1] -= turns * part
        if high <= i + 1:
            right = part * (0.5 * (low + high) - i)
            acc[row, i] += part - right
            acc[row, i + 1] += right
        else:
            rate = part / (high - low)
            while low < high:
                end = min(i + 1.0, high)
                piece = rate * (end - low)
                right = piece * (0.5 * (low + end) - i)
                acc[row, i] += piece - right
                acc[row, i + 1] += right
                low = end
                i += 1
                if i == n:
                    i = 0
                    low -= n
                    high -= n
                    acc[row, n + 1] -= rate * max(high - low, 0.0)
        x0, y0 = x1, y1
        row = row + 1 if row + 1 < n else 0


@kernel
def render(
    series: NDArray, first: NDArray, stars: NDArray, aspect: float, n: int, jx: float, jy: float,
    step_x: float, step_y: float, scale: float, flux: float, limit: float, pixels: int,
) -> NDArray:  # fmt: skip
    rows, columns = series.shape[:2]
    acc = np.zeros((pixels, pixels + 2))
    m = n + 1
    ux = np.empty(m * m)
    uy = np.empty(m * m)
    for j in range(m):
        for i in range(m):
            ux[j * m + i] = i / n - 0.5
            uy[j * m + i] = (j / n - 0.5) * aspect
    sx = np.empty(m * m)
    sy = np.empty(m * m)
    below = np.zeros(n)
    spread = 0.0
    for row in range(rows):
        for column in range(columns):
            c = series[row, column]
            for v in range(m * m):
                re, im = 0.0, 0.0
                for k in range(TERMS - 1, -1, -1):
                    re, im = (
                        re * ux[v] - im * uy[v] + c[k].real,
                        re * uy[v] + im * ux[v] + c[k].imag,
                    )
                sx[v] = (column + 0.5) * step_x + jx * ux[v] - scale * re
                sy[v] = (row + 0.5) * step_y + jy * uy[v] + scale * im
            for dj in range(-REACH, REACH + 1):
                for di in range(-REACH, REACH + 1):
                    t = (row + dj) % rows * columns + (column + di) % columns
                    for s in range(first[t], first[t + 1]):
                        x, y, mass = (
                            stars[s, 0] + di,
                            stars[s, 1] + dj * aspect,
                            stars[s, 2] * scale,
                        )
                        for v in range(m * m):
                            dx, dy = ux[v] - x, uy[v] - y
                            f = mass / (dx * dx + dy * dy + 1e-30)
                            sx[v] -= f * dx
                            sy[v] -= f * dy
            below[:] = 0.0
            for j in range(n):
                left = 0.0
                for i in range(n):
                    a = j * m + i
                    xa, ya, xb, yb = sx[a], sy[a], sx[a + 1], sy[a + 1]
                    xd, yd, xc, yc = sx[a + m], sy[a + m], sx[a + m + 1], sy[a + m + 1]
                    size = max(
                        max(xa, xb, xc, xd) - min(xa, xb, xc, xd),
                        max(ya, yb, yc, yd) - min(ya, yb, yc, yd),
                    )
                    odd = (i + j) & 1
                    if odd:
                        p = (xb - xa) * (yd - ya) - (xd - xa) * (yb - ya)
                        q = (xd - xc) * (yb - yc) - (xb - xc) * (yd - yc)
                    else:
                        p = (xb - xa) * (yc - ya) - (xc - xa) * (yb - ya)
                        q = (xc - xa) * (yd - ya) - (xd - xa) * (yc - ya)
                    if size > limit or min(abs(p), abs(q)) < 1e-9 * flux:
                        spread += flux
                        p = q = 0.0
                    else:
                        p, q = -flux / p, -flux / q
                    _edge(acc, xa, ya, xb, yb, p - below[i])
                    below[i] = q
                    if odd:
                        _edge(acc, xa, ya, xd, yd, left - p)
                        _edge(acc, xb, yb, xd, yd, p - q)
                        left = q
                    else:
                        _edge(acc, xa, ya, xd, yd, left - q)
                        _edge(acc, xa, ya, xc, yc, q - p)
                        left = p
                a = j * m + n
                _edge(acc, sx[a], sy[a], sx[a + m], sy[a + m], left)
            for i in range(n):
                a = n * m + i
                _edge(acc, sx[a], sy[a], sx[a + 1], sy[a + 1], -below[i])
    out = np.empty((pixels, pixels), np.float32)
    for j in range(pixels):
        total = acc[j, pixels + 1] + spread / pixels**2
        for i in range(pixels):
            total += acc[j, i]
            out[j, i] = total
    return out
