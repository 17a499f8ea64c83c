"""When, in which band and how well each light curve is observed. There are no magnitudes here."""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr
from scipy import ndimage, sparse

from q2237dask.config import Config
from q2237dask.patterns.rays.resolution import frame_days
from q2237dask.photometry.filters import band_of, wavelengths_angstrom
from q2237dask.photometry.systematics import total_errors_mag
from q2237dask.simulation.light_curves import in_order_of_lens, ratio_errors_mag
from q2237dask.units import YEAR_DAYS

_PHASES = 73  # bins in a year, in which the gap between seasons is looked for
_LONGEST_EPOCH_DAYS = 15.0
_USUAL_ANGSTROM = 6500.0  # of a band that nobody named
_BEST_ERROR_MAG = 0.02  # a better point counts little more toward the middle wavelength
BAND_REACH = 1.2  # in ln wavelength: the middle wavelength lies this near to every band, if it can


class Nodes(NamedTuple):
    """The dates on which microlensing is worked out, band after band."""

    jd: np.ndarray  # [node]
    band: np.ndarray  # [node]
    wavelength_ratios: np.ndarray  # [band]

    @classmethod
    def from_dates(cls, dates: list[Any], wavelength_ratios: np.ndarray) -> "Nodes":
        """Join each band's Julian dates. ``wavelength_ratios`` are over the first band's."""
        band = np.repeat(np.arange(len(dates)), list(map(len, dates)))
        return cls(np.concatenate(dates), band, wavelength_ratios)


@dataclass(frozen=True)
class Nights:
    """The dates, bands, errors and delays with which a lens's light curves are observed.

    A *point* is one light curve on one night. Microlensing is worked out on a few *nodes*.
    """

    seen: np.ndarray  # [epoch, light curve]: which are points, in this order
    jd: np.ndarray  # [point]
    curve: np.ndarray  # [point]
    band: np.ndarray  # [point]
    group: np.ndarray  # [point]: its telescope and band, which share their offsets
    error_mag: np.ndarray  # [point], with the systematic term
    delays_days: np.ndarray  # [light curve]
    wavelength_ratios: np.ndarray  # [band]: over the first band's
    node_days: float  # the widest step between nodes that has a point inside it
    _: KW_ONLY
    grid_jd: np.ndarray | None = None  # every band's nodes, where tracks must serve any nights
    source_redshift: float = 0.0  # which stretches an echo
    delay_errors_days: np.ndarray | float = 0.0  # [light curve]: a Gaussian's sigma
    # [light curve, (least, most)]: what an unknown delay may add to `delays_days`
    delay_shifts_days: np.ndarray | float = 0.0
    # [light curve]: the error of its unmicrolensed flux, and NaN where it has none
    ratio_errors_mag: np.ndarray | None = None
    lens_frame_angstrom: float = _USUAL_ANGSTROM  # where the wavelength ratio is 1, for its dust

    @classmethod
    def from_photometry(
        cls, config: Config, photometry: xr.Dataset, node_days: float = 0.0
    ) -> Self:
        """Take the nights of some photometry, and the delays and systematic errors of the lens.

        With ``node_days`` of 0, every night is a node.
        """
        photometry = in_order_of_lens(config, photometry)
        seen = np.isfinite(photometry["mag"].values) & np.isfinite(photometry["err"].values)
        epoch, curve = np.nonzero(seen)
        bands = config.data.bands or []
        ratios = np.ones(1)
        band = np.zeros(len(seen), int)
        if len(bands) > 1:
            ratios = np.array(wavelengths_angstrom(bands, config.data.wavelengths_angstrom))
            band = np.array([bands.index(name) for name in photometry["band"].values.tolist()])
        data_set = np.unique(photometry["data_set"].values.astype(str), return_inverse=True)[1]
        group = np.unique((band * len(seen) + data_set)[epoch], return_inverse=True)[1]
        images = config.lens.leading_images
        delays_days = np.array([image.delay_days for image in images])
        ranges_days = np.array([one.delay_range_days or [one.delay_days] * 2 for one in images])
        first_angstrom = band_of(config, photometry)[1] or _USUAL_ANGSTROM
        return cls(
            seen,
            photometry["jd"].values[epoch],
            curve,
            band[epoch],
            group,
            total_errors_mag(config.lens, photometry)[seen],
            delays_days,
            ratios / ratios[0],
            node_days,
            source_redshift=config.lens.source_redshift,
            delay_errors_days=np.array([image.delay_error_days or 0.0 for image in images]),
            delay_shifts_days=ranges_days - delays_days[:, None],
            ratio_errors_mag=ratio_errors_mag(config),
            lens_frame_angstrom=first_angstrom / (1 + config.lens.redshift),
        )

    @property
    def curves(self) -> int:
        """The number of light curves."""
        return self.seen.shape[1]

    @property
    def bands(self) -> int:
        """The number of bands."""
        return self.wavelength_ratios.size

    @property
    def groups(self) -> int:
        """The number of pairs of telescope and band."""
        return int(self.group.max()) + 1

    @property
    def band_of_group(self) -> np.ndarray:
        """The band of each pair of telescope and band."""
        return self.band[np.unique(self.group, return_index=True)[1]]

    @property
    def is_single_epoch(self) -> bool:
        """Whether all points lie within 15 days, in which microlensing is taken not to change."""
        return bool(np.ptp(self.jd) <= _LONGEST_EPOCH_DAYS)

    @property
    def middle_ratio(self) -> float:
        """The wavelength ratio at which the data say most: their weighted geometric mean."""
        log_ratios = np.log(self.wavelength_ratios)
        weight = 1 / (self.error_mag**2 + _BEST_ERROR_MAG**2)
        mean = np.average(log_ratios[self.band], weights=weight)
        return float(
            np.exp(np.clip(mean, log_ratios.max() - BAND_REACH, log_ratios.min() + BAND_REACH))
        )

    @property
    def source_jd(self) -> np.ndarray:
        """Each point's date on the source's clock. Microlensing goes by the date observed."""
        return self.jd - self.delays_days[self.curve]

    @property
    def series(self) -> np.ndarray:
        """Each point's series, which is one light curve of one group."""
        return self.group * self.curves + self.curve

    @cached_property
    def season(self) -> np.ndarray:
        """Each point's year, counted from the time of year when the lens is least observed."""
        years = (self.jd - self.jd.min()) / YEAR_DAYS
        counts = np.histogram(years % 1, _PHASES, (0, 1))[0].astype(float)
        quietest = ndimage.gaussian_filter1d(counts, 4, mode="wrap", truncate=9).argmin()
        return np.floor(years - (quietest + 0.5) / _PHASES).astype(int) + 1

    @cached_property
    def nodes(self) -> Nodes:
        """The dates on which each band's microlensing is worked out."""
        if self.grid_jd is not None:
            return Nodes.from_dates([self.grid_jd] * self.bands, self.wavelength_ratios)
        dates = [
            frame_days(np.unique(self.jd[self.band == band]), self.node_days)
            for band in range(self.bands)
        ]
        return Nodes.from_dates(dates, self.wavelength_ratios)

    @cached_property
    def to_points(self) -> sparse.csr_array:
        """Linear interpolation, from [light curve x node] to points."""
        node_jd, node_band, _ = self.nodes
        place = np.empty(self.jd.size)
        for band in range(self.bands):
            own = np.flatnonzero(node_band == band)
            place[self.band == band] = np.interp(self.jd[self.band == band], node_jd[own], own)
        before = place.astype(int)
        share = place % 1
        columns = self.curve * node_jd.size + np.stack([before, before + (share > 0)])
        rows = np.tile(np.arange(place.size), 2)
        entries = np.concatenate([1 - share, share]).astype(np.float32), (rows, columns.ravel())
        return sparse.csr_array(entries, shape=(place.size, self.curves * node_jd.size))

    def mean_by(self, label: np.ndarray) -> sparse.csr_array:
        """Return the matrix, [label, point], that averages the points which share each label."""
        shares = (1 / np.bincount(label)[label]).astype(np.float32)
        return sparse.csr_array((shares, (label, np.arange(label.size))))
