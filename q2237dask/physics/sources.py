"""What ``disks.profile`` stands for: a source's parameters, and its profile in each band.

A library is convolved with a plain source's own profile. Any other source is a *mixture*: since
convolution is linear, its flux is a weighted sum of thin disks', which a thin-disk library holds.

``values`` are parameters by name, each [truth]. ``ratios`` are wavelengths over the first band's.
"""

from collections.abc import Mapping
from functools import cache, lru_cache
from typing import Any, ClassVar

import numpy as np
from scipy import ndimage

from q2237dask.config import Config
from q2237dask.config.profile import Profile
from q2237dask.errors import InputError
from q2237dask.physics.profiles import (
    THIN_DISK,
    Annuli,
    EdgedDisk,
    Gaussian,
    SourceProfile,
    TwoDisks,
    Uniform,
    solve_rising,
)

Values = Mapping[str, Any]

# Pixels and margins are sized for the thin disk. A plain profile may exceed it by these factors.
_MOST_FINE_STRUCTURE = 2.0
_MOST_WINGS = 1.3
_BEYOND_THE_PIXELS = np.linspace(2.5, 10, 400)  # wavenumbers, at the usual error budget
# Caustics put equal power into each step of ln k, so a mixture is fitted evenly in it.
_LOG_WAVENUMBERS, _LOG_STEP = np.linspace(np.log(0.01), np.log(30), 160, retstep=True)
_STIFFNESS = 3e-4  # large shares of opposite signs would amplify the library's errors
_MOST_MISFIT = 0.07
_TAIL_POWER = 1.25  # a thin disk's cusp, r^(-3/4), makes its spectrum fall as this power


class Source:
    """One profile in every band, with a size that goes as wavelength^size_slope."""

    parameters: ClassVar[dict[str, float]] = {}  # each with the truth that `simulate` assumes
    sets_size_slope = False
    is_mixture = False
    # Whether a part may have a negative share, which amplifies a library's errors.
    subtracts = False

    def __init__(self, profile: SourceProfile = THIN_DISK) -> None:
        self.stored = profile  # what a library is convolved with

    def sizes(self, values: Values, ratios: np.ndarray) -> np.ndarray:
        """[truth, band]: the half-light radius over the first band's."""
        return ratios ** np.reshape(values.get("size_slope", 0.0), (-1, 1))

    def profile(self, values: Values, ratio: float = 1.0) -> SourceProfile:
        """The exact profile of one truth, in one band."""
        return self.stored

    def parts(self, values: Values, ratios: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each stored profile's size over the band's, and its share of the band's light.

        Both broadcast to [truth, band, part].
        """
        return np.ones(1), np.ones(1)

    def enclosing_radii(self, values: Values, share: np.ndarray) -> np.ndarray:
        """[truth]: the radius that holds each one's share of the first band's light."""
        return self.profile(values).enclosing_radii(share)

    def sharpest(self, values: Values, ratios: np.ndarray) -> np.ndarray:
        """The size, over the band's, of the thin disk that needs pixels as fine."""
        sizes, shares = self.parts(values, ratios)
        return np.maximum(np.sum(shares * sizes**-_TAIL_POWER, axis=-1), 1) ** (-1 / _TAIL_POWER)


class CoreHalo(Source):
    """Two thin disks about one centre, a compact core and a halo, whose shares are inferred."""

    parameters: ClassVar = {"core_share": 1 / 3, "core_size": 0.1}
    is_mixture = True

    def profile(self, values: Values, ratio: float = 1.0) -> TwoDisks:
        """The two disks, which have the same shape in every band."""
        return TwoDisks(values["core_share"], values["core_size"])

    def parts(self, values: Values, ratios: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The sizes and shares of the halo and the core, as in `Source.parts`."""
        pair = self.profile(values)
        sizes = [pair.halo_radius, pair.halo_radius * pair.core_size]
        shares = [1 - pair.core_share, pair.core_share]
        return np.column_stack(sizes)[:, None], np.column_stack(shares)[:, None]


class PowerLaw(Source):
    """An `EdgedDisk`. Its edge stays where it is, so its shape changes with the wavelength.

    ``inner_edge`` is in the first band's half-light radii. Many truths are read from tables.
    """

    parameters: ClassVar = {"temperature_slope": 0.75, "inner_edge": 0.1}
    sets_size_slope = True
    is_mixture = True
    subtracts = True
    _SIZES = np.array([0.1, 0.25, 0.5, 1, 2])
    _SLOPES = np.linspace(0.4, 1.2, 17)
    _LOG_EDGES = np.linspace(-16, 6, 45)
    _SHARES = np.linspace(0.5, 0.999, 50)

    def sizes(self, values: Values, ratios: np.ndarray) -> np.ndarray:
        """The half-light radius over the first band's, as [truth, band]."""
        slope, log_edge = self._in_bands(values, np.append(1, ratios))
        log_radius = self._read("log_radius", slope, log_edge)
        return ratios ** (1 / slope) * np.exp(log_radius[:, 1:] - log_radius[:, :1])

    def size_slope(self, values: Values) -> np.ndarray:
        """d ln R / d ln wavelength at the first band: 1 / slope, or less with an edge."""
        redder = self.sizes(values, np.array([1.1]))
        return (np.log(redder) / np.log(1.1)).reshape(np.shape(values["temperature_slope"]))

    def profile(self, values: Values, ratio: float = 1.0) -> EdgedDisk:
        """The exact profile of one truth, at `ratio` times the first band's wavelength."""
        slope, log_edge = self._in_bands(values, np.array([ratio]))
        return EdgedDisk(slope.item(), np.exp(log_edge).item())

    def parts(self, values: Values, ratios: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The sizes and shares of the thin disks that best give it, as in `Source.parts`."""
        return self._SIZES, self._read("shares", *self._in_bands(values, ratios))

    def enclosing_radii(self, values: Values, share: np.ndarray) -> np.ndarray:
        """The radius that holds a share of the first band's light, for each truth."""
        column = np.interp(share, self._SHARES, np.arange(self._SHARES.size))
        places = [*self._places(*self._in_bands(values, np.ones(1))), np.reshape(column, (-1, 1))]
        return _interpolated(self._tables()["enclosing"], places)[:, 0]

    def _in_bands(self, values: Values, ratios: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The slope and the logarithm of the edge that `EdgedDisk` takes, [truth, band]."""
        slope, edge = (np.reshape(values[name], (-1, 1)) for name in self.parameters)
        first = solve_rising(
            lambda log_edge: log_edge - self._read("log_radius", slope, log_edge),
            np.log(np.maximum(edge, 1e-12)),
            *self._LOG_EDGES[[0, -1]],
        )
        return slope, first - np.log(ratios) / slope

    def _places(self, slope: np.ndarray, log_edge: np.ndarray) -> list[np.ndarray]:
        axes = ((slope, self._SLOPES), (log_edge, self._LOG_EDGES))
        return [(value - nodes[0]) / (nodes[1] - nodes[0]) for value, nodes in axes]

    def _read(self, name: str, slope: np.ndarray, log_edge: np.ndarray) -> np.ndarray:
        table = self._tables()[name]
        places = self._places(slope, log_edge)
        if table.ndim == 2:
            return _interpolated(table, places)
        return np.stack([_interpolated(one, places) for one in np.moveaxis(table, 2, 0)], axis=-1)

    @classmethod
    @cache
    def _tables(cls) -> dict[str, np.ndarray]:
        """Each disk's half-light radius, thin disks' shares and radii, by [slope, edge, ...]."""
        rows = []
        for slope in cls._SLOPES:
            # An edge so far out that no part of the disk is hot stands for all beyond it.
            for edge in np.minimum(np.exp(cls._LOG_EDGES), 20 ** (1 / slope)):
                disk = EdgedDisk(slope, edge)
                log_radius = np.log(disk.half_light_radius)
                radii = disk.enclosing_radii(cls._SHARES)
                rows.append((log_radius, fit_thin_disks(disk, cls._SIZES)[0], radii))
        shape = (cls._SLOPES.size, cls._LOG_EDGES.size, -1)
        columns = (np.reshape(column, shape).squeeze() for column in zip(*rows, strict=True))
        return dict(zip(("log_radius", "shares", "enclosing"), columns, strict=True))


class FittedMixture(Source):
    """A user's profile with a core or wings, for which a thin disk's patterns lack the room."""

    is_mixture = True
    subtracts = True
    _SIZES = 2.0 ** np.arange(-5, 5)

    def __init__(self, profile: SourceProfile) -> None:
        super().__init__()
        self._profile = profile
        self._shares, misfit = fit_thin_disks(profile, self._SIZES)
        if misfit > _MOST_MISFIT:
            raise InputError(
                "disks.profile has a core or rim too sharp, or wings too wide, for the patterns:"
                f" the nearest sum of thin disks misses its spectrum by {misfit:.2f}, and the"
                f" limit is {_MOST_MISFIT:g}; smooth it, or leave the wings to"
                " nuisances.unmicrolensed_share"
            )

    def profile(self, values: Values, ratio: float = 1.0) -> SourceProfile:
        """The user's profile, which has the same shape in every band."""
        return self._profile

    def parts(self, values: Values, ratios: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The sizes and shares of the thin disks that best give it, as in `Source.parts`."""
        return self._SIZES, self._shares

    def sharpest(self, values: Values, ratios: np.ndarray) -> np.ndarray:
        """The relative size of the largest thin disk whose pixels resolve the profile."""
        # Shares of both signs say nothing of the spectrum's tail.
        sizes = np.geomspace(1, self._SIZES[0], 41)
        return np.array(
            next((s for s in sizes if _fine_structure(self._profile, s) <= 1), sizes[-1])
        )


POWER_LAW = PowerLaw()
NAMED = {
    "thin-disk": Source(),
    "gaussian": Source(Gaussian()),
    "uniform": Source(Uniform()),
    "core-halo": CoreHalo(),
    "power-law": POWER_LAW,
}


def source_for(setting: Profile) -> Source:
    """The source that a value of ``disks.profile`` stands for."""
    return NAMED[setting] if isinstance(setting, str) else _own(tuple(setting.enclosing_radii))


def usual_shape(config: Config) -> dict[str, float]:
    """The source's own parameters: those that the prior fixes, and else the usual truths."""
    usual = source_for(config.disks.profile).parameters
    ends = {name: getattr(config.prior, name) for name in usual}
    return usual | {name: low for name, (low, high) in ends.items() if low == high}


def free_shape(config: Config) -> list[str]:
    """The names of the source's own parameters that are inferred."""
    names = source_for(config.disks.profile).parameters
    return [name for name in names if np.ptp(getattr(config.prior, name)) > 0]


def fixed_profile(config: Config) -> SourceProfile:
    """The source's profile in the first band, with its parameters as `usual_shape` has them."""
    return source_for(config.disks.profile).profile(usual_shape(config))


def fixed_scales(config: Config) -> tuple[float, float]:
    """The sizes of the thin disks that have the fixed profile's fine structure, and its wings."""
    source = source_for(config.disks.profile)
    if not source.is_mixture:
        return 1.0, 1.0
    sharpest = source.sharpest(usual_shape(config), np.ones(1)).item()
    return sharpest, max(wings_of(fixed_profile(config)), 1)


def wings_of(profile: SourceProfile) -> float:
    """The radius that holds 99% of the light, over a thin disk's."""
    outer = np.array(0.99)
    return float(profile.enclosing_radii(outer) / THIN_DISK.enclosing_radii(outer))


def fit_thin_disks(profile: SourceProfile, sizes: np.ndarray) -> tuple[np.ndarray, float]:
    """The shares of thin disks of these sizes that best give a profile, and their misfit.

    They sum to one, and a hole or a rim makes some negative. The misfit is the root of the integral
    over ln k of the squared error in the spectrum.
    """
    wavenumber = np.exp(_LOG_WAVENUMBERS)
    whole = (sizes == 1).astype(float)
    thin = THIN_DISK.spectrum(np.outer(wavenumber, sizes))
    # Light is moved from the disk of size one to the others, so a thin disk is fitted exactly.
    moves = np.eye(sizes.size)[:, sizes != 1] - whole[:, None]
    wanted = profile.spectrum(wavenumber) - thin @ whole
    gains = thin @ moves
    curvature = gains.T @ gains + _STIFFNESS / _LOG_STEP * moves.T @ moves
    moved = np.linalg.solve(curvature, gains.T @ wanted)
    return whole + moves @ moved, float(np.linalg.norm(gains @ moved - wanted) * _LOG_STEP**0.5)


@lru_cache(maxsize=4)
def _own(half_light_radii: tuple[float, ...]) -> Source:
    own = Annuli(half_light_radii)
    is_plain = _fine_structure(own, 1) <= _MOST_FINE_STRUCTURE and wings_of(own) <= _MOST_WINGS
    return Source(own) if is_plain else FittedMixture(own)


def _fine_structure(profile: SourceProfile, size: float) -> float:
    """What the pixels for a thin disk of this size miss of a profile, over what they miss of it."""
    missed = profile.spectrum(_BEYOND_THE_PIXELS / size), THIN_DISK.spectrum(_BEYOND_THE_PIXELS)
    return float(np.linalg.norm(missed[0]) / np.linalg.norm(missed[1]))


def _interpolated(table: np.ndarray, places: list[np.ndarray]) -> np.ndarray:
    return ndimage.map_coordinates(table, np.broadcast_arrays(*places), order=1, mode="nearest")
