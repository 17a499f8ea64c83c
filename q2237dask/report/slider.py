"""The speed and mass posteriors at several velocity priors, for the page to step through."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.ticker import MaxNLocator

from q2237dask.posteriors.marginals import Marginal
from q2237dask.posteriors.verdicts import limit95, verdict
from q2237dask.posteriors.weights import floored_log, from_log
from q2237dask.report.densities import centres, density, node_probabilities, spread
from q2237dask.report.numbers import row
from q2237dask.report.subject import Subject
from q2237dask.search.weighing.combination import Combination
from q2237dask.search.weighing.summary import FEWEST_TRUSTED_DRAWS

_STEPS_KMS = np.outer([10, 100, 1000], [1, 1.25, 1.5, 2, 2.5, 3, 3.5, 4, 5, 6, 7, 8, 9]).ravel()
_BINS = 120
_LEVELS = np.array([0.5, 0.16, 0.84, 0.025, 0.975])


def widths_to_show_kms(own_kms: float, widest_kms: float) -> list[float]:
    """Round widths about the posterior's own, up to the width that the velocities cover."""
    # Beyond 8 times, draws that matter have a stored weight that underflowed.
    low_kms, high_kms = min(own_kms, widest_kms) / 3.5, min(widest_kms, 8 * own_kms)
    within = (low_kms <= _STEPS_KMS) & (high_kms >= _STEPS_KMS)
    apart = np.abs(_STEPS_KMS / own_kms - 1) > 0.03
    return sorted([own_kms, *_STEPS_KMS[within & apart].tolist()])


def reweighted(posterior: xr.Dataset, sigma_kms: float) -> Combination:
    """The posterior under another width, from the draws alone."""
    east, north = posterior.attrs["prior_centre_kms"]
    squared = (posterior["velocity_east_kms"].values - east) ** 2
    squared += (posterior["velocity_north_kms"].values - north) ** 2
    log_prior = floored_log(posterior["prior_weight"].values)
    log_prior += squared / 2 * (posterior.attrs["prior_sigma_kms"] ** -2 - sigma_kms**-2)
    likelihoods = np.array([posterior["likelihood"].values, posterior["shape_likelihood"].values])
    return Combination(posterior, likelihoods, from_log(log_prior))


def slider_data(subject: Subject) -> dict[str, Any]:
    """Everything that the page's script draws, with places from 0 to 1 across each chart."""
    posterior = subject.posterior
    attrs = subject.posterior.attrs
    own_kms = attrs["prior_sigma_kms"]
    nodes = np.array(attrs["mean_masses_msun"])
    widths_kms = widths_to_show_kms(own_kms, subject.run.config.search.wide_velocity_kms)
    marginals = {name: Marginal.of(posterior, name) for name in ("speed_kms", "mean_mass_msun")}
    ticks_kms = MaxNLocator(5).tick_values(0, 2.5 * widths_kms[-1])
    edges = np.linspace(0, ticks_kms[-1], _BINS + 1)
    prior_spread = spread(subject.prior, "speed_kms") / own_kms
    priors = []
    for sigma_kms in widths_kms:
        combination = reweighted(posterior, sigma_kms)
        prior = combination.prior
        effective = min(combination.effective_draws())
        sample = subject.sample("", combination.weights()[0][0], {})
        del combination  # before the next is built: its terms are the largest array there is
        speed = density(sample, "speed_kms", edges, prior_spread * sigma_kms)
        priors.append(
            {
                "sigma_kms": sigma_kms,
                "effective_draws": round(effective, 1),
                "too_few": effective < FEWEST_TRUSTED_DRAWS,
                "speed": (speed / max(speed.max(), 1e-300)).round(3).tolist(),
                "mass": node_probabilities(sample, "mean_mass_msun", nodes).round(4).tolist(),
                "speed_text": _sentence(marginals["speed_kms"], sample.weight, prior, effective),
                "mass_text": _sentence(
                    marginals["mean_mass_msun"], sample.weight, prior, effective
                ),
            }
        )
    log_nodes = np.log10(nodes)
    places = (log_nodes - log_nodes[0] + 0.25) / (np.ptp(log_nodes) + 0.5)
    labelled = slice(None, None, -(-nodes.size // 8))
    truth_x = {}
    if subject.truth:
        log_mass = np.log10(subject.truth["mean_mass_msun"])
        truth_x["speed"] = subject.truth["speed_kms"] / edges[-1]
        truth_x["mass"] = float(np.interp(log_mass, log_nodes, places, -1, -1))
    return {
        "priors": priors,
        "truth": {name: x for name, x in truth_x.items() if 0 <= x <= 1},
        "own": [prior["sigma_kms"] for prior in priors].index(own_kms),
        "speed_x": (centres(edges) / edges[-1]).round(4).tolist(),
        "speed_ticks": [(tick / edges[-1], f"{tick:g}") for tick in ticks_kms],
        "mass_x": places.round(4).tolist(),
        "mass_ticks": [(x, f"{m:g}") for x, m in zip(places, nodes, strict=True)][labelled],
    }


def _sentence(marginal: Marginal, weight: np.ndarray, prior: np.ndarray, effective: float) -> str:
    median, *ends = marginal.quantiles(weight, _LEVELS)
    said = verdict(marginal, weight, prior, effective)
    estimate = {"median": median, "interval68": ends[:2], "interval95": ends[2:], "verdict": said}
    text = row(marginal.name, estimate | {"limit95": limit95(marginal, weight, said)})
    if text.limit:
        return f"{text.sign} {text.limit} {text.unit} (95% {said})"
    remark = "fixed" if text.fixed else f"68%: {text.interval68}"
    if not (text.fixed or text.measured):
        remark += f"; {said}"
    return f"{text.median} {text.unit} ({remark})"
