"""What planned nights would say of a disk's size, from simulations that the network weighs."""

import numpy as np

from q2237dask.config.schema import Nuisances
from q2237dask.model.parameters import with_derived
from q2237dask.model.streams import Stream, random_stream
from q2237dask.neural.pretrained import ranges
from q2237dask.neural.pretrained.shipped_network import ShippedNetwork
from q2237dask.posteriors.marginals import Marginal
from q2237dask.posteriors.verdicts import verdict
from q2237dask.posteriors.weights import effective_draws

_FIELDS_A_TRUTH = 0.2
_DRAWS = 2**11
_SIZE = "disk_radius_cm"


def weigh_plans(
    plans: list[ShippedNetwork], count: int, disk_radius_cm: float | None = None
) -> dict[str, np.ndarray]:
    """Fit the same ``count`` truths from the prior on each plan's nights.

    The plans begin on one night. With a ``disk_radius_cm``, every truth has that scale radius. The
    result has ``width_dex`` and ``verdict`` as [plan, truth], each truth's ``disk_radius_cm``, and
    ``prior_width_dex``. A width is that of the 68% interval.
    """
    longest = max(plans, key=lambda plan: np.ptp(plan.nights.jd))
    config = longest.config
    rng = random_stream(config.seed, Stream.CAMPAIGN)
    truths = longest.prior.draw(rng, count)
    if disk_radius_cm is not None:
        del truths["half_light_radius_cm"]
        truths[_SIZE] = np.full(count, disk_radius_cm)
        truths["log_disk_area_cm2"] = np.log10(
            np.pi * disk_radius_cm**2 * truths["cos_inclination"]
        )
        truths = with_derived(truths)
    fields = round(_FIELDS_A_TRUTH * count)
    _, *track_sets = longest.shoot(rng, truths, fields, [plan.nights for plan in plans])
    # The network averages over the usual nuisances itself. Others must be drawn.
    outputs, draws = ranges.MAIN_OUTPUTS, _DRAWS
    if config.nuisances != Nuisances():
        outputs, draws = len(ranges.OUTPUTS), 2 * _DRAWS

    def width_dex(size: Marginal, weight: np.ndarray) -> float:
        return float(np.ptp(np.log10(size.quantiles(weight, np.array([0.16, 0.84])))))

    even = np.ones(draws)
    widths, verdicts = [], []
    for plan, tracks in zip(plans, track_sets, strict=True):
        points = plan.even_points(draws)
        drawn = plan.prior.at(points[:, :-1])
        size = Marginal.of_values(_SIZE, drawn[_SIZE])
        encoded = plan.encoder.encode(tracks.magnitudes(rng, np.arange(count)))
        for truth in range(count):
            one = encoded.take(slice(truth, truth + 1))
            weight = plan.likelihoods(one, drawn, points[:, -1], outputs=outputs).mean(axis=0)
            widths.append(width_dex(size, weight))
            verdicts.append(verdict(size, weight, even, effective_draws(weight)))
    return {
        "width_dex": np.reshape(widths, (-1, count)),
        "verdict": np.reshape(verdicts, (-1, count)),
        _SIZE: truths[_SIZE],
        "prior_width_dex": np.array(width_dex(size, even)),
    }
