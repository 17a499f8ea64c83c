"""The pretrained network, conditioned on one lens and one set of nights."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import xarray as xr
from scipy.stats import qmc

from q2237dask.config import Config
from q2237dask.model.prior import Prior
from q2237dask.model.streams import Stream, random_stream
from q2237dask.neural.conditioned import ConditionedNetwork, Typicality, WeighedDraws
from q2237dask.neural.encoding import DUST, LEVEL, Encoded
from q2237dask.neural.pretrained import ranges, scope
from q2237dask.neural.pretrained.fresh_tracks import shoot_tracks
from q2237dask.neural.pretrained.proposal import Proposal
from q2237dask.neural.pretrained.scaled_lenses import Lenses
from q2237dask.neural.pretrained.shipped_scores import centres_and_widths
from q2237dask.neural.pretrained.weights import weights_of
from q2237dask.neural.track_set import TrackSet
from q2237dask.physics.geometry import lens_geometry
from q2237dask.posteriors.weights import effective_draws
from q2237dask.simulation.light_curves import macro_magnitudes
from q2237dask.simulation.nights import Nights

DRAWS = 12 * 2**10
_LOOK_DRAWS = 2**11  # in each first look at where the posterior lies
_MOST_LOOKS = 5
_ENOUGH_IN_A_LOOK = 300  # effective draws
_QUICK_DRAWS = 2**10
_QUICK_LEVELS = (np.arange(101) + 0.5) / 101
_LIKELY_TRUTHS = 1536
_FIELDS_AN_IMAGE = 2
_REDSHIFTS = 4  # that stand for a range
_FEWEST_EFFECTIVE = 200
# Two networks that saw the same star fields may agree by luck. Medians from separate trainings
# differ by 0.3 half-widths (`benchmarks.pretrained against`), of which each has 1 / root 2.
_LEAST_MC_HALF_WIDTHS = 0.2


class ScaledLens(NamedTuple):
    """The run's lens at one redshift, as the network is told of it."""

    lenses: Lenses  # of one lens
    einstein_cm: float  # of one solar mass
    stretch: float  # 1 + z, over that of the stated redshift

    @classmethod
    def at_redshift(cls, config: Config, redshift: float, nights: Nights) -> Self:
        """With the span of these nights, in which a single epoch has no motion."""
        lens = config.lens.model_copy(update={"redshift": float(redshift)})
        geometry = lens_geometry(lens, config.cosmology)
        span_days = 0.0 if nights.is_single_epoch else np.ptp(nights.jd)
        lenses = Lenses.from_settings(config, geometry, span_days)
        stretch = (1 + redshift) / (1 + config.lens.redshift)
        return cls(lenses, geometry.solar_einstein_radius_cm, stretch)

    def described(self, encoded: Encoded) -> Encoded:
        """Photometry that was encoded for the stated redshift, as the network takes it."""
        numbers = encoded.numbers.copy()
        numbers[..., DUST] -= np.log(self.stretch)
        return self.lenses.described(encoded._replace(numbers=numbers))


class ShippedNetwork(ConditionedNetwork):
    """The pretrained network, for the lens in ``config`` and the nights of ``photometry``.

    It was trained under a wide prior. Its posterior over that prior is the likelihood, but for a
    factor, so it can weigh draws from any prior that a run has. Making one needs no JAX, and raises
    `InputError` for what the network was not trained on.
    """

    estimator = "pretrained"

    def __init__(self, config: Config, photometry: xr.Dataset) -> None:
        self.weights = weights_of(config)
        self.warnings = scope.check_settings(config, self.weights.about["settings"])
        scope.check_bands(config, photometry)
        nights = Nights.from_photometry(config, photometry)
        nights = replace(nights, error_mag=np.maximum(nights.error_mag, ranges.LEAST_ERROR_MAG))
        scope.check_nights(config, nights)
        if f"oddness.{ranges.kind_of(nights)}{nights.curves}" not in self.weights.arrays:
            scope.refuse("has weights from a pretraining that was too small to meet such nights")
        self._applies = ranges.applies(nights)
        levels = [name for name in np.array(ranges.OUTPUTS)[self._applies] if name in ranges.LEVELS]
        prior = Prior(config, lens_geometry(config.lens, config.cosmology), levels)
        prior.require("pretrained", (*ranges.OUTPUTS, *ranges.PASSED_ON), "use --estimator learned")
        super().__init__(config, prior, nights)

        redshifts = np.array([config.lens.redshift])
        if config.lens.redshift_range:
            middles = (np.arange(_REDSHIFTS) + 0.5) / _REDSHIFTS
            redshifts = np.interp(middles, (0, 1), config.lens.redshift_range)
        with np.errstate(divide="ignore"):  # on a critical curve
            self.stated = ScaledLens.at_redshift(config, config.lens.redshift, nights)
            self._possible = [ScaledLens.at_redshift(config, one, nights) for one in redshifts]
            for lens in self._possible:
                scope.check_priors(config, prior, lens.einstein_cm)
                scope.check_lens(config, lens.lenses)

    @cached_property
    def macro_mag(self) -> np.ndarray:
        """That of the unmicrolensed fluxes, or else of the middle of the sequence of models."""
        fractions = self.config.lens.stellar_mass_fractions
        return macro_magnitudes(self.config.with_macro_model(fractions and sum(fractions) / 2))

    def weigh(self, encoded: Encoded) -> WeighedDraws:
        """Draws from the run's prior, crowded where the posterior lies, with their likelihoods."""
        even, crowding = self._crowded_points(encoded, DRAWS)
        values = self.prior.at(even[:, :-1])
        likelihoods = self.likelihoods(encoded, values, even[:, -1], 1 / crowding)
        weight = likelihoods.mean(axis=0) / crowding
        warnings = list(self.warnings)
        effective = effective_draws(weight / weight.sum())
        if effective < _FEWEST_EFFECTIVE:
            warnings.append(
                f"The pretrained posterior rests on about {effective:.0f} draws, which is too few"
                " to trust. Narrow the priors, or use --estimator learned."
            )
        quantiles = self.quantiles(self.stated, values, even[:, -1])
        attrs = {
            "weights": self.weights.name,
            "least_mc_half_widths": _LEAST_MC_HALF_WIDTHS,
            "answer": centres_and_widths(quantiles[None], weight)[0].tolist(),
            "warnings": warnings,
        }
        return WeighedDraws(values, likelihoods, crowding, attrs)

    def even_points(self, count: int, *place: int) -> np.ndarray:
        """Evenly spread quantiles of the run's prior, and one more column for `quantiles`.

        Each ``place`` has points of its own.
        """
        rng = random_stream(self.config.seed, Stream.POSTERIOR, *place)
        sobol = qmc.Sobol(len(self.prior.varied) + 1, rng=rng)
        return sobol.random_base2(int(np.ceil(np.log2(count))))[:count]

    def _crowded_points(self, encoded: Encoded, count: int) -> tuple[np.ndarray, np.ndarray]:
        """`even_points`, most of them moved toward the posterior, and their density."""
        # Lenses that shared their points would share their chance errors, which a population adds.
        levels = np.sort(np.rint(100 * np.abs(encoded.numbers[0, :, LEVEL]))).astype(int).tolist()
        even = self.even_points(count, *levels)
        proposal = Proposal.even(even.shape[1])
        for look in even[: _MOST_LOOKS * _LOOK_DRAWS].reshape(_MOST_LOOKS, _LOOK_DRAWS, -1):
            points, crowding = proposal.moved(look)
            likelihoods = self.likelihoods(encoded, self.prior.at(points[:, :-1]), points[:, -1])
            weight = likelihoods.mean(axis=0) / crowding
            proposal = Proposal.following(points, weight)
            if effective_draws(weight) >= _ENOUGH_IN_A_LOOK:
                break
        return proposal.moved(even)

    def quantiles(
        self, lens: ScaledLens, values: dict[str, np.ndarray], uniform: np.ndarray
    ) -> np.ndarray:
        """Where draws lie in the network's wide prior, as [draw, output]. NaN does not apply.

        One output is the place along the lens's sequence of macro models. A lens with one model is
        the same at every place, and takes its draw's number from 0 to 1 in ``uniform``.
        """
        fractions = self.config.lens.stellar_mass_fractions
        scales = self.config.stars.fraction_scales
        if fractions is not None:
            place = np.interp(values["stellar_mass_fraction"], fractions, (0, 1))
        elif len(scales) > 1:
            place = np.interp(values["fraction_scale"], (scales[0], scales[-1]), (0, 1))
        else:
            place = uniform
        slope = values.get("size_slope", np.zeros_like(uniform))
        log_radius = (values["log_disk_area_cm2"] - np.log10(np.pi * lens.einstein_cm**2)) / 2
        log_radius += slope * np.log10(self.nights.middle_ratio)
        turn_rad = np.radians(values["peculiar_angle_deg"]) - lens.lenses.reference_rad()
        speed = values["peculiar_speed_kms"] / self.prior.sigma_kms
        columns = {
            "log_disk_area_cm2": ranges.LOG_RADIUS.quantile(log_radius),
            "size_slope": ranges.SIZE_SLOPE.quantile(slope),
            "unmicrolensed_share": ranges.UNMICROLENSED_SHARE.quantile(
                values["unmicrolensed_share"]
            ),
            "mean_mass_msun": ranges.LOG_MASS_MSUN.quantile(np.log10(values["mean_mass_msun"])),
            "peculiar_speed_kms": -np.expm1(
                -(speed**2) / 2
            ),  # the cumulative Rayleigh distribution
            "stellar_mass_fraction": place,
            "peculiar_angle_deg": turn_rad / (2 * np.pi) % 1,
        }
        for name, prior in ranges.LEVELS.items():
            columns[name] = prior.quantile(values[name]).clip(0, 1) if name in values else uniform
        in_order = np.column_stack([columns[name] for name in ranges.OUTPUTS])
        return np.where(self._applies, in_order, np.nan)

    def likelihoods(
        self,
        encoded: Encoded,
        values: dict[str, np.ndarray],
        uniform: np.ndarray,
        prior_weight: np.ndarray | None = None,
        outputs: int = len(ranges.OUTPUTS),
    ) -> np.ndarray:
        """The likelihood of one set of photometry, as [network, draw], with a mean of 1.

        With fewer ``outputs``, the later ones are averaged over the wide prior. A range of lens
        redshifts is averaged over too, with none of them taken to fit better than another.
        """
        members = self.weights.members
        from q2237dask.neural.ensemble import densities_at  # JAX is slow to import

        found = []
        for lens in self._possible:
            inputs = self.weights.standardiser.inputs(lens.described(encoded))
            quantiles = self.quantiles(lens, values, uniform)[:, :outputs]
            densities = densities_at(members, inputs, quantiles) + 1e-300
            found.append(densities / np.average(densities, 1, prior_weight, keepdims=True))
        return np.mean(found, axis=0)

    def typicality(self, encoded: Encoded) -> Typicality:
        """Against what a regression expects of this lens on these nights."""
        expectations = self.weights.expectations
        lenses = self.stated.lenses
        described = lenses.described(encoded)
        kind = ranges.kind_of(self.nights)
        number, curve = np.nonzero(np.isfinite(encoded.tested[0].T))
        place = np.argsort(lenses.order()[0])[curve]
        return Typicality(
            float(expectations.typicality(kind, described)[0]),
            expectations.percentiles(described)[0, place, number].T,
            expectations.surprises(kind, described)[place, number],
        )

    def quick_draws(self, encoded: Encoded) -> Iterator[dict[str, np.ndarray]]:
        """Even quantiles of each parameter but the nuisances' levels, for each version."""
        even = self.even_points(_QUICK_DRAWS)
        values = self.prior.at(even[:, :-1])
        orders = {
            name: np.argsort(one) for name, one in values.items() if name not in ranges.LEVELS
        }
        for version in range(len(encoded.numbers)):
            one = encoded.take(slice(version, version + 1))
            likelihoods = self.likelihoods(one, values, even[:, -1], outputs=ranges.MAIN_OUTPUTS)
            weight = likelihoods.mean(axis=0) / _QUICK_DRAWS
            yield {
                name: np.interp(_QUICK_LEVELS, np.cumsum(weight[order]), values[name][order])
                for name, order in orders.items()
            }

    def likely_tracks(
        self, rng: np.random.Generator, encoded: Encoded
    ) -> tuple[TrackSet, np.ndarray]:
        """Tracks that are shot now, on a few star fields, for draws from the posterior."""
        draws = self.weigh(encoded)
        weight = draws.likelihoods.mean(axis=0) / draws.crowding
        rows = rng.choice(weight.size, _LIKELY_TRUTHS, p=weight / weight.sum())
        truths = {name: one[rows] for name, one in draws.values.items()}
        fields = _FIELDS_AN_IMAGE * len(self.config.lens.images)
        [tracks] = self.shoot(rng, truths, fields)
        return tracks, np.arange(_LIKELY_TRUTHS)

    def shoot(
        self,
        rng: np.random.Generator,
        truths: dict[str, np.ndarray],
        fields: int,
        shorter: Sequence[Nights] = (),
    ) -> list[TrackSet]:
        """These truths' tracks from about so many star ``fields``, as the bank's were shot.

        They are on these nights, and then on any ``shorter`` ones that begin with them.
        """
        quantiles = self.quantiles(self.stated, truths, rng.random(truths["mean_mass_msun"].size))
        plans = [self.nights, *shorter]
        return shoot_tracks(rng, self.config, self.stated.lenses, plans, truths, quantiles, fields)
