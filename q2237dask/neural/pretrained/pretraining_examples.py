"""Photometry of made-up lenses on made-up nights, and the batches that the networks learn from."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from q2237dask.neural.batch_source import BATCH, ROUNDS, Examples, Minibatch
from q2237dask.neural.encoding import Encoded, Encoder, Standardiser
from q2237dask.neural.pretrained import ranges
from q2237dask.neural.pretrained.random_lenses import LensTruths
from q2237dask.neural.pretrained.random_nights import random_nights, random_offset_mag
from q2237dask.neural.pretrained.recipe import Recipe
from q2237dask.neural.pretrained.scaled_lenses import IMAGES
from q2237dask.neural.pretrained.track_bank import microlensing_mag
from q2237dask.simulation.simulator import Simulator

CURVES = (2, 3, 4)
_CHECKED_EVERY = 8  # only these examples get the slower numbers that typicality needs
_LIGHT_CURVES_A_STEP = 256
_EPOCHS_A_STEP = 80


class PretrainingExamples(NamedTuple):
    """Examples that have one number of light curves, and are all single epochs or all not."""

    curves: np.ndarray  # these four are those of `Encoded`
    coverage: np.ndarray
    numbers: np.ndarray
    checks: np.ndarray
    quantiles: np.ndarray  # [example, output]: NaN where one does not apply
    campaign: np.ndarray
    kind: np.ndarray  # its place in `ranges.KINDS`
    is_checked: np.ndarray

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        """The examples of all the parts, in turn."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def encoded(self) -> Encoded:
        """Their photometry."""
        return Encoded(self.curves, self.coverage, self.numbers, self.checks)

    def take(self, rows: np.ndarray | slice) -> Self:
        """Some of the examples."""
        return type(self)(*(one[rows] for one in self))

    def checked_by_kind(self) -> dict[str, Self]:
        """Those that have their checks, for each of `ranges.KINDS` that there is."""
        return {
            ranges.KINDS[kind]: self.take(self.is_checked & (self.kind == kind))
            for kind in np.unique(self.kind)
        }


def tracks_by_truth(truths: LensTruths) -> np.ndarray:
    """Each [truth, image]'s row among the tracks. An absent image has no flux, and gets any."""
    return np.maximum(np.cumsum(truths.lenses.curve >= 0).reshape(-1, IMAGES) - 1, 0)


def simulate_campaign(
    rng: np.random.Generator, truths: LensTruths, codes: np.ndarray, number: int, check_all: bool
) -> PretrainingExamples:
    """Observe the truths, whose tracks are [truth, image, size, node], on one new set of nights.

    ``number`` labels those nights. Without ``check_all``, only a few examples get their checks.
    """
    lenses = truths.lenses
    count = len(codes)
    curves = int(lenses.curves[0])
    band_reach = float(truths.band_reach[0])
    nights = random_nights(rng, float(np.median(truths.years)), curves, band_reach)
    offset_mag = random_offset_mag(rng, nights)
    encoder = Encoder.for_nights(nights, np.zeros(curves), offset_mag)
    encoder = replace(encoder, hides_scatter=False)  # the usual value then lies amid the others

    quantiles = {name: rng.random(count) for name in ranges.OUTPUTS}
    quantiles |= {name: truths.quantile(name) for name in ranges.OF_TRACKS}
    priors: dict[str, Any] = {"unmicrolensed_share": ranges.UNMICROLENSED_SHARE, **ranges.LEVELS}
    simulator = Simulator(nights, ranges.NUISANCES, offset_mag)
    terms = simulator.draw(rng, {name: one.at(quantiles[name]) for name, one in priors.items()})
    flux = lenses.fluxes(truths.quantile("stellar_mass_fraction"))
    # Levels count from the measured fluxes, or else from the middle of the sequence of models.
    stated = lenses.fluxes() if nights.ratio_errors_mag is None else flux
    flux = (flux / stated.sum(axis=2, keepdims=True)).astype(np.float32)
    band_places = np.log(encoder.nights.wavelength_ratios) / (band_reach or 1)
    mag = simulator.magnitudes(terms, microlensing_mag(rng, codes, band_places), flux)

    is_checked = np.arange(count) % (1 if check_all else _CHECKED_EVERY) == 0
    encoded = encoder.encode(mag, with_checks=check_all)
    if not check_all:
        encoded.checks[is_checked] = encoder.encode(mag[:, is_checked], with_checks=True).checks
    in_order = np.column_stack([quantiles[name] for name in ranges.OUTPUTS])
    return PretrainingExamples(
        *lenses.described(encoded),
        np.where(ranges.applies(nights), in_order, np.nan).astype(np.float32),
        np.full(count, number),
        np.full(count, ranges.KINDS.index(ranges.kind_of(nights)), np.int8),
        is_checked,
    )


@dataclass
class PretrainingBatches:
    """A `BatchSource` with doubles, triples and quads in each batch, and some single epochs."""

    recipe: Recipe
    standardiser: Standardiser
    training: list[PretrainingExamples]
    held_out: list[PretrainingExamples]
    steps: int
    learning_rate: float = 4e-3

    def batches(self, round_number: int, member: int) -> Iterator[tuple[int, list[Minibatch]]]:
        """The number and the batch of each step in a round."""
        steps = range(*(self.steps * n // ROUNDS for n in (round_number, round_number + 1)))
        rng = self.recipe.rng(3, member, round_number)
        counts = np.array([len(part.kind) for part in self.training])
        are_epochs = np.array([part.coverage.size == 0 for part in self.training])
        sizes = np.where(
            are_epochs,
            _EPOCHS_A_STEP * counts / counts[are_epochs].sum(),
            _LIGHT_CURVES_A_STEP * counts / counts[~are_epochs].sum(),
        )
        orders = [
            np.resize(rng.permutation(count), (len(steps), max(round(size), 1)))
            for count, size in zip(counts, sizes, strict=True)
        ]
        for step, *rows in zip(steps, *orders, strict=True):
            parts = (part.take(own) for part, own in zip(self.training, rows, strict=True))
            yield step, [(*self.standardiser.inputs(one.encoded), one.quantiles) for one in parts]

    def stopping(self, member: int) -> list[Examples]:
        """The held-out examples, with a few repeated to fill the last batch."""
        found = []
        for part in self.held_out:
            count = len(part.kind)
            whole = part.take(np.resize(np.arange(count), math.ceil(count / BATCH) * BATCH))
            curves, numbers = self.standardiser.inputs(whole.encoded)
            found.append(Examples(curves, numbers, whole.quantiles, whole.campaign, np.empty(0)))
        return found
