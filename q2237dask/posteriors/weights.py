"""Arithmetic on the weights of draws."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from q2237dask.errors import InputError


def normalised(weight: np.ndarray) -> np.ndarray:
    """Scale weights to sum to one along the last axis. Weights that are all zero stay so."""
    return weight / np.maximum(weight.sum(axis=-1, keepdims=True), np.finfo(float).tiny)


def from_log(log_weight: np.ndarray) -> np.ndarray:
    """Turn log weights into weights that sum to one along the last axis."""
    return normalised(np.exp(log_weight - log_weight.max(axis=-1, keepdims=True)))


def floored_log(weight: np.ndarray) -> np.ndarray:
    """Take the log, with zero becoming a finite number that no sum of real logarithms reaches."""
    return np.log(weight, out=np.full(weight.shape, -1e6), where=weight > 0)


def field_numbers(table: xr.Dataset) -> np.ndarray:
    """Return each draw's star field, from a trial table or a posterior.

    In a table that names no fields, each batch had its own.
    """
    names = [name for name in ("draw_field", "draw_batch", "field", "batch") if name in table]
    return table[names[0]].values


def effective_draws(weight: np.ndarray, batch: np.ndarray | None = None) -> float:
    """Return the effective sample size, (sum w)^2 / sum w^2 (Kish 1965, Survey Sampling).

    Draws with the same number in ``batch`` share a star field, and count as one.
    """
    share = normalised(weight if batch is None else np.bincount(batch, weight))
    return float(1 / (share @ share)) if share.any() else 0.0


def checked_factor(
    function: Callable[[xr.Dataset], ArrayLike], table: xr.Dataset, dim: str, name: str
) -> np.ndarray:
    """Call a user's prior ``function`` on a table, and check its factor for each row of ``dim``.

    ``name`` is the argument that the user gave it as, for the error's message.
    """
    factor = np.asarray(function(table), dtype=float).squeeze()
    if factor.shape != (table.sizes[dim],) or not (np.isfinite(factor) & (factor >= 0)).all():
        raise InputError(f"{name} must return one finite, non-negative factor for each {dim}")
    return factor
