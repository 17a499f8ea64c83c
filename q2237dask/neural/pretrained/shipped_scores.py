"""The network's scores on made-up lenses that it did not train on, which travel with it."""

from typing import TYPE_CHECKING, Any

import numpy as np

from q2237dask.neural.checks import nearest_rows
from q2237dask.neural.encoding import Standardiser
from q2237dask.neural.pretrained.ranges import OUTPUTS, kind_of
from q2237dask.neural.pretrained.weights import PretrainedWeights
from q2237dask.posteriors.scores import score_samples, summarise_scores
from q2237dask.simulation.nights import Nights

if TYPE_CHECKING:
    from q2237dask.neural.ensemble import ShrunkNetwork
    from q2237dask.neural.pretrained.pretraining_examples import PretrainingExamples

_ALWAYS_SCORED = ("log_disk_area_cm2", "mean_mass_msun", "unmicrolensed_share")
_COLUMNS = [OUTPUTS.index(name) for name in _ALWAYS_SCORED]
_SAMPLES = 256  # from each network
_AT_ONCE = 128


def _scored_names(kind: str) -> tuple[str, ...]:
    return (*_ALWAYS_SCORED, "size_slope") if kind == "bands" else _ALWAYS_SCORED


def scored(
    rng: np.random.Generator,
    members: list["ShrunkNetwork"],
    standardiser: Standardiser,
    kind: str,
    part: "PretrainingExamples",
) -> dict[str, np.ndarray]:
    """The scores to store, of examples that have one kind of nights and one number of curves."""
    from q2237dask.neural.ensemble import sample_quantiles  # JAX is slow to import

    count = len(part.kind)
    pieces = []
    for first in range(0, count, _AT_ONCE):
        some = part.take(np.arange(first, first + _AT_ONCE) % count)  # one shape, compiled once
        applies = np.isfinite(some.quantiles[:, : max(_COLUMNS) + 1])
        inputs = standardiser.inputs(some.encoded)
        pieces.append(sample_quantiles(rng, members, inputs, _SAMPLES, applies))
    drawn = np.concatenate(pieces)[:count]
    names = _scored_names(kind)

    def named(quantiles: np.ndarray) -> dict[str, np.ndarray]:
        return {name: quantiles[..., OUTPUTS.index(name)] for name in names}

    prior = dict.fromkeys(names, np.linspace(0, 1, 1001))
    scores = score_samples(rng, named(drawn), named(part.quantiles), prior, names)
    label = f"{kind}{part.numbers.shape[1]}"
    return {
        f"scores.{label}": scores.astype(np.float16),
        f"answers.{label}": centres_and_widths(drawn).astype(np.float16),
        f"campaigns.{label}": part.campaign.astype(np.int32),
    }


def centres_and_widths(drawn: np.ndarray, weight: np.ndarray | None = None) -> np.ndarray:
    """The numbers by which posteriors are compared, from quantiles [posterior, draw, output]."""
    own = drawn[..., _COLUMNS]
    mean = np.average(own, 1, weight)
    return np.hstack([mean, 2 * np.sqrt(np.average((own - mean[:, None]) ** 2, 1, weight))])


def held_out(
    weights: PretrainedWeights,
    nights: Nights,
    answer: list[float],
    tolerances: tuple[float, float] = (0, 0),
) -> list[dict[str, Any]]:
    """`summarise_scores` of all lenses with such nights, and of those nearest ``answer``.

    ``answer`` is the `centres_and_widths` of the data's posterior.
    """
    kind = kind_of(nights)
    scores, answers, campaigns = (
        weights.arrays[f"{name}.{kind}{nights.curves}"].astype(float)
        for name in ("scores", "answers", "campaigns")
    )
    distance = ((answers - answer) ** 2).sum(axis=1)
    return [
        summarise_scores(scores[rows], _scored_names(kind), campaigns[rows], tolerances)
        for rows in (np.argsort(distance), nearest_rows(distance))
    ]
