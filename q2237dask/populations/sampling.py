"""Draws from a population's posterior, in coordinates whose prior is the standard normal.

A few lenses leave the posterior near the prior, and then weighted draws of the prior are enough.
Otherwise emcee's walkers (Foreman-Mackey et al. 2013, PASP 125, 306) are led to it by sequential
Monte Carlo: the lenses join a part at a time, each part's likelihood is raised to a power that
grows to 1, and the walkers are resampled and moved after each rise.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice

import emcee
import numpy as np
from scipy import special
from scipy.stats import qmc

from q2237dask.posteriors.weights import effective_draws, from_log, normalised

LogLikelihood = Callable[[np.ndarray], np.ndarray]  # from points [draw, dimension] to [draw]

_PRIOR_DRAWS = 2**14
_WALKERS = 512
_MOST_STEPS = 400  # in one walk
_SPARE_STEPS = 10  # of a round, after its walk
_LONGEST_CHAIN = 64  # steps
_MOST_ROUNDS = 20
_DRIFT_SIGMAS = 1.5
_MOST_KEPT = 2**13
# A walk ends when no coordinate has a greater rank correlation than this with its start.
_MEMORY_ON_THE_WAY, _MEMORY_AT_THE_END = 0.5, 0.4


@dataclass(frozen=True)
class Draws:
    """Points with their weights under the posterior, and under the prior."""

    points: np.ndarray  # [draw, dimension]
    weight: np.ndarray
    prior_weight: np.ndarray
    effective: float  # how many independent draws of the posterior they are worth


class _CrankNicolsonMove(emcee.moves.MHMove):
    """Steps that leave a Student's t unchanged, which is fitted to the walkers.

    Where that fit is good they cross the posterior at once, in any number of dimensions. This is
    the t-preconditioned Crank-Nicolson step.
    """

    _FREEDOM = 10.0
    _ACCEPTANCE = 0.3

    def __init__(self) -> None:
        super().__init__(self._proposal)
        self._stride = 0.8

    def fit(self, points: np.ndarray, weight: np.ndarray | None = None) -> None:
        """Take the mean and covariance of these points."""
        self._centre = np.average(points, axis=0, weights=weight)
        covariance = np.atleast_2d(np.cov(points.T, aweights=weight))
        self._stretch = np.linalg.cholesky(covariance + 1e-12 * np.eye(len(covariance)))

    def tune(self, state: emcee.State, accepted: np.ndarray) -> None:
        """Lengthen the stride if many steps were accepted, and shorten it if few were."""
        self._stride = min(self._stride * np.exp(accepted.mean() - self._ACCEPTANCE), 1.0)

    def _proposal(
        self, points: np.ndarray, rng: np.random.RandomState
    ) -> tuple[np.ndarray, np.ndarray]:
        old = np.linalg.solve(self._stretch, (points - self._centre).T).T
        power = (self._FREEDOM + old.shape[1]) / 2
        before = self._FREEDOM + (old**2).sum(axis=1)
        noise = rng.standard_normal(old.shape) / np.sqrt(rng.gamma(power, 2 / before))[:, None]
        # Some short steps free any walker that lies where the fit is poor.
        stride = self._stride * rng.choice([1, 1, 1, 0.3], (len(old), 1))
        new = np.sqrt(1 - stride**2) * old + stride * noise
        after = self._FREEDOM + (new**2).sum(axis=1)
        return self._centre + new @ self._stretch.T, power * np.log(after / before)


def sample(parts: Sequence[LogLikelihood], dimensions: int, wanted_draws: float) -> Draws:
    """Draw from the posterior, whose ln likelihood is the sum of the ``parts``.

    The first part should be of a few lenses, and each other of a few times as many as came before.
    The result may be worth fewer than ``wanted_draws``, and is worth none if the walkers stuck.
    """
    prior = special.ndtri(qmc.Sobol(dimensions, rng=0).random(_PRIOR_DRAWS) + 2.0**-31)
    log_likelihood = parts[0](prior)
    weight = from_log(log_likelihood)
    if len(parts) == 1 and effective_draws(weight) >= wanted_draws / 2:  # Sobol's are worth more
        return Draws(prior, weight, normalised(np.ones(len(prior))), effective_draws(weight))

    rng = np.random.default_rng(0)
    move = _CrankNicolsonMove()
    points = prior
    for number, part in enumerate(parts):
        power = 0.0
        while power < 1:
            log_likelihood = log_likelihood if points is prior else part(points)
            rise = _tolerable_rise(log_likelihood, 1 - power)
            power = 1.0 if rise == 1 - power else power + rise
            weight = from_log(rise * log_likelihood)
            move.fit(points, weight)
            picks = (np.arange(_WALKERS) + rng.random()) / _WALKERS
            points = points[np.searchsorted(np.cumsum(weight)[:-1], picks)]
            target = partial(_log_posterior, parts[:number], part, power)
            points = _until_forgotten(rng, target, move, points, _MEMORY_ON_THE_WAY)[-1]

    points, has_settled = _settled(rng, target, move, points)
    chain = []
    for step in islice(_steps(rng, target, move, points), _LONGEST_CHAIN):
        chain.append(step)
        if len(chain) % 4 == 0 and _worth(chain) >= wanted_draws:
            break
    kept = chain[:: -(len(chain) * _WALKERS // _MOST_KEPT + 1)]
    effective = _worth(kept) if has_settled else 0.0
    points = np.concatenate([*kept, prior[:_MOST_KEPT]])
    is_posterior = np.arange(len(points)) < len(kept) * _WALKERS
    return Draws(points, normalised(1.0 * is_posterior), normalised(1.0 * ~is_posterior), effective)


def _log_posterior(
    whole: Sequence[LogLikelihood], joining: LogLikelihood, power: float, points: np.ndarray
) -> np.ndarray:
    log_prior = -(points**2).sum(axis=1) / 2
    return log_prior + sum(part(points) for part in whole) + power * joining(points)


def _tolerable_rise(log_likelihood: np.ndarray, most: float) -> float:
    """A rise in the power whose weights are still worth half of the walkers."""
    rise = most
    while effective_draws(from_log(rise * log_likelihood)) < _WALKERS / 2:
        rise *= 0.8
    return rise


def _steps(
    rng: np.random.Generator, target: LogLikelihood, move: _CrankNicolsonMove, points: np.ndarray
) -> Iterator[np.ndarray]:
    """The walkers after each step from these points, up to `_MOST_STEPS`."""
    moves = [(move, 0.9), (emcee.moves.DEMove(), 0.1)]
    sampler = emcee.EnsembleSampler(*points.shape, target, moves=moves, vectorize=True)
    seeded = np.random.RandomState(rng.integers(2**32))  # emcee takes no Generator
    start = emcee.State(points, random_state=seeded.get_state())
    states = sampler.sample(
        start, iterations=None, store=False, tune=True, skip_initial_state_check=True
    )
    return (state.coords.copy() for state in islice(states, _MOST_STEPS))


def _until_forgotten(
    rng: np.random.Generator,
    target: LogLikelihood,
    move: _CrankNicolsonMove,
    points: np.ndarray,
    memory: float,
) -> list[np.ndarray]:
    """The walkers at the start, and at each step until they have no more than this ``memory``."""
    chain = [points]
    start = _standard_ranks(points)
    for step in _steps(rng, target, move, points):
        chain.append(step)
        if (start * _standard_ranks(step)).mean(axis=0).max() < memory:
            break
    return chain


def _settled(
    rng: np.random.Generator, target: LogLikelihood, move: _CrankNicolsonMove, points: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Walk and fit the proposal again, until the walkers' mean ln posterior no longer drifts.

    Returns the walkers, and whether they did settle.
    """
    before = target(points)
    for _ in range(_MOST_ROUNDS):
        chain = _until_forgotten(rng, target, move, points, _MEMORY_AT_THE_END)
        if len(chain) > _MOST_STEPS:
            break
        chain += islice(_steps(rng, target, move, chain[-1]), _SPARE_STEPS)
        move.fit(np.concatenate(chain))
        points = chain[-1]
        after = target(points)
        if abs(after.mean() - before.mean()) < _DRIFT_SIGMAS * after.std() * np.sqrt(2 / _WALKERS):
            return points, True
        before = after
    return points, False


def _standard_ranks(points: np.ndarray) -> np.ndarray:
    """Ranks with a mean of 0 and a variance of 1, in which a few far walkers count for little."""
    return (points.argsort(axis=0).argsort(axis=0) / (len(points) - 1) - 0.5) * np.sqrt(12)


def _worth(chain: Sequence[np.ndarray]) -> float:
    """The independent draws in the worst coordinate, from how the walkers' mean ranks differ."""
    ranks = _standard_ranks(np.concatenate(chain)).reshape(len(chain), _WALKERS, -1)
    return float(_WALKERS / ranks.mean(axis=0).var(axis=0).max())
