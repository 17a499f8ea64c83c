"""What the network sees of photometry: each light curve's recent shape, in its own units."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from q2237dask.config import Config
from q2237dask.neural.features import WienerFilter
from q2237dask.neural.forecasting.history import History
from q2237dask.simulation.light_curves import macro_magnitudes

# How far back the curves are sampled, as shares of the past: closely near the last night.
_BACK = np.linspace(0, 1, 24) ** 2.2
_MEMORIES_DAYS = np.array([25.0, 3.0, 10.0, 60.0, 150.0, 400.0])  # the first makes the anchor
_FLOOR_MAG = 2e-3
_QUASAR_MAG = 0.03


@dataclass(frozen=True)
class ForecastInputs:
    """The forecast network's inputs, and the units of its outputs."""

    own: np.ndarray  # [simulation, light curve, input]
    numbers: np.ndarray  # [simulation, number], those of `Features`
    pace_mag: np.ndarray  # [simulation, light curve]: the size of recent changes
    anchor_mag: np.ndarray  # [simulation, light curve]: the reference's recent level


@dataclass(frozen=True)
class ForecastEncoder:
    """Turns any magnitudes on a history's nights into `ForecastInputs`."""

    filter: WienerFilter
    to_levels: np.ndarray  # [light curve, memory, point]: means that forget earlier nights

    @classmethod
    def of(cls, config: Config, history: History) -> Self:
        """The encoder for a history's nights and errors."""
        nights, days = history.nights, history.days
        weights = np.zeros((nights.curves, _MEMORIES_DAYS.size, days.size))
        for curve, rows in enumerate(weights):
            own = (nights.group == history.reference) & (nights.curve == curve)
            fading = np.exp((days[own] - days[own].max()) / _MEMORIES_DAYS[:, None])
            rows[:, own] = fading / nights.error_mag[own] ** 2
        wiener = WienerFilter.for_nights(nights, macro_magnitudes(config), config.prior.offset_mag)
        return cls(wiener, weights / weights.sum(axis=-1, keepdims=True))

    def encode(self, mag: np.ndarray) -> ForecastInputs:
        """The inputs for magnitudes [point, simulation]."""
        features = self.filter.apply(mag)
        count = len(self.to_levels)
        levels = np.tensordot(mag, self.to_levels.astype(mag.dtype), (0, 2))
        recent = levels[..., 1:] - levels[..., :1]
        quasar = _middle(recent)
        channels = features.curves.transpose(0, 2, 1)[..., ::-1]
        curves = channels[:, :count]
        steps = channels.shape[-1] - 1
        back = np.unique(np.ceil(_BACK * steps).astype(int))
        changes = np.diff(channels[..., back]) / np.diff(back).astype(np.float32) ** 0.75
        changes = changes.reshape(len(changes), -1, count, back.size - 1)  # light, then colour
        # One image's event leaks into a mean over the images, and hardly into their median.
        changes = [one - _middle(one) for one in changes.swapaxes(0, 1)]
        memories = np.array([[3], [8], [30]], np.float32)
        fading = np.exp(-np.arange(back.size - 1, dtype=np.float32) / memories)
        paces = np.sqrt(changes[0] ** 2 @ (fading.T / fading.sum(axis=1)) + _FLOOR_MAG**2)
        shapes = np.concatenate([*changes, recent - quasar], axis=-1) / paces[..., 1:2]
        marks = [curves.min(axis=-1), curves.max(axis=-1), curves.mean(axis=-1)]
        own = [
            2 * np.arcsinh(shapes / 2),
            np.log(paces),
            np.arcsinh((curves[..., :1] - np.stack(marks, axis=-1)) / (5 * paces[..., 2:])),
            channels[..., 0].reshape(len(curves), -1, count).swapaxes(1, 2),
            np.broadcast_to(np.arcsinh(quasar / _QUASAR_MAG), recent.shape),
        ]
        return ForecastInputs(
            np.concatenate(own, axis=-1, dtype=np.float32),
            features.numbers,
            paces[..., 1],
            levels[..., 0],
        )


def _middle(values: np.ndarray) -> np.ndarray:
    """Over the light curves: the median of up to four, and a trimmed mean of more."""
    total = values.sum(axis=1, keepdims=True)
    count = values.shape[1]
    if count == 2:
        return total / 2
    ends = values.min(axis=1, keepdims=True) + values.max(axis=1, keepdims=True)
    return (total - ends) / (count - 2)
