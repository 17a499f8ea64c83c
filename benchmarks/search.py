"""The search against the paper's best-match rule and against BLAS."""

import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.measuring import Row, least_seconds, quick_problem
from q2237dask.patterns.rays.animation import Animation
from q2237dask.search.fitting.batch import Batch
from q2237dask.search.fitting.join import join
from q2237dask.search.fitting.problem import Problem
from q2237dask.search.fitting.segment import Segment
from q2237dask.search.fitting.trials import Target, search_draw

PAPER_THRESHOLDS = (1.9, 1.4)  # chi-square/dof, for LC1 and LC2
# A face-on disk of 6e15 cm behind stars of 0.3 Msun, on whole patterns.
_SETTING = {
    "stars.mean_masses_msun": [0.3],
    "disks.min_log_area_cm2": 32.05,
    "disks.max_log_area_cm2": 32.05,
    "disks.cos_inclinations": [1.0],
    "search.disks": 1,
    "search.velocities": 8,
}
# Each rule at the sizes that suit a hunt for good fits.
_RULES = {
    "sum": {"starts": 2**16, "survivors": 2048, "saved_trials": 8192},
    "best-match": {"starts": 2**14, "saved_trials": 1024},
}
_FIELDS = 8


def measure(data: Path | None) -> Iterator[Row]:
    """The search's rate of good fits, the speed of its join, and its cost in epochs."""
    problem = quick_problem(data, **_SETTING)
    for segment, threshold in enumerate(PAPER_THRESHOLDS):
        yield _fits_a_second(problem, segment, threshold)
    yield from (_join(survivors) for survivors in (512, 2048))
    yield _more_epochs(problem)


def _fits_a_second(problem: Problem, segment: int, threshold: float) -> Row:
    """Fits are distinct if any image starts in another square, a disk's radius wide."""
    target = problem.targets[segment]
    rng = np.random.default_rng(0)
    counts = {rule: np.zeros(3) for rule in _RULES}
    for number in range(_FIELDS):
        batch = Batch(problem, number, segment)
        animation = batch.remake(0)
        for rule, sizes in _RULES.items():
            settings = problem.config.search.model_copy(update={"rule": rule, **sizes})
            if number == 0:
                search_draw(rng, animation, target, np.zeros(2), settings)  # loads the kernels
            # The first quarter of the velocities come from the wide proposal.
            for velocity_kms in batch.draws.velocities_kms[0, 2:]:
                began = time.process_time()
                found = search_draw(rng, animation, target, velocity_kms, settings)
                seconds = time.process_time() - began
                good = found.starts_cm[found.chi2 < threshold * target.segment.dof]
                squares = np.floor(good / batch.draws.disks[0].radius_cm)
                distinct = [len(np.unique(own, axis=0)) for own in (squares, squares[:, 0])]
                counts[rule] += [*distinct, seconds]
    (ours, our_firsts, our_seconds), (theirs, their_firsts, their_seconds) = counts.values()
    ratio = their_seconds / our_seconds
    return Row(
        f"Distinct fits a CPU-second, {target.segment.name} under {threshold}",
        "the best-match rule",
        f"{'' if theirs else 'over '}{ratio * ours / max(theirs, 1):,.0f} times",
        f"{ours:,.0f} in {our_seconds:.1f} s against {theirs:.0f} in {their_seconds:.1f} s;"
        f" {ratio * our_firsts / max(their_firsts, 1):,.0f} times if image A's start must differ",
    )


def _join(survivors: int, axes: int = 14) -> Row:
    rng = np.random.default_rng(0)
    residuals = list(rng.normal(size=(4, survivors, axes)))
    weights = list(rng.lognormal(0, 1, (4, survivors)))

    def joined() -> None:
        join(rng, residuals, weights, np.ones(4), survivors=survivors, saved=64)

    def gigaflops(side: int, inner: int) -> float:
        left, right = rng.random((2, side, inner), np.float32)
        return 2e-9 * side**2 * inner / least_seconds(lambda: left @ right.T, 20)

    ours = 3 * 2e-9 * survivors**2 * (axes + 2) / least_seconds(joined, 20)
    alike = gigaflops(survivors, axes + 2)
    peak = gigaflops(1024, 1024)
    return Row(
        f"The join, {survivors} survivors, selection included",
        "BLAS on matrices of its shape",
        f"{ours / alike:.2f}",
        f"{ours:.0f} GFLOP/s against {alike:.0f}; BLAS reaches {peak:.0f} on large squares",
    )


def _more_epochs(problem: Problem) -> Row:
    batch = Batch(problem, 0, 0)
    animation = batch.remake(0)
    usual = problem.targets[0]
    dense = Target.from_segment(_repeated(usual.segment, 10), problem.config.search.time_bins)
    few, many = (_draw_seconds(problem, animation, target) for target in (usual, dense))
    return Row(
        "Ten times the epochs",
        "the usual size",
        f"{many / few:.1f} times",
        f"{1e3 * many:.1f} ms a draw against {1e3 * few:.1f}; the frames stay the same",
    )


def _draw_seconds(problem: Problem, animation: Animation, target: Target) -> float:
    rng = np.random.default_rng(0)
    velocity_kms = np.full(2, 300.0)
    settings = problem.config.search
    return least_seconds(lambda: search_draw(rng, animation, target, velocity_kms, settings), 10)


def _repeated(segment: Segment, times: int) -> Segment:
    epochs = np.repeat(np.arange(segment.jd.size), times)
    motion = segment.kinematics
    return replace(
        segment,
        **{
            name: getattr(segment, name).take(epochs, -1)
            for name in ("jd", "mag", "weight", "data_set")
        },
        kinematics=replace(
            motion, elapsed_days=motion.elapsed_days[epochs], drift_cm=motion.drift_cm[:, epochs]
        ),
    )
