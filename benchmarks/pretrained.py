"""The pretrained network on finely shot simulations that CACHE keeps.

python -m benchmarks.pretrained band CACHE COUNT            coverage and speed, in one band
python -m benchmarks.pretrained bands CACHE COUNT VISITS    the same in six, on a table of visits
python -m benchmarks.pretrained epoch CACHE COUNT           the same for one epoch with flux ratios
python -m benchmarks.pretrained models CACHE COUNT          what wrong macro models cost
python -m benchmarks.pretrained slopes CACHE COUNT VISITS   populations with slopes of 0.6 and 1.5
python -m benchmarks.pretrained against CACHE COUNT RUN     beside a learned run, on its nights
python -m benchmarks.pretrained seasons CACHE COUNT RUN     a 1e16 cm disk with seasonal errors
"""

import sys
import time
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import stats

import q2237dask
from benchmarks.fine_lenses import FineLens, of_catalogue
from q2237dask.cluster.process import tune_process
from q2237dask.neural.pretrained.estimator import Pretrained
from q2237dask.posteriors.scores import score_samples, summarise_scores
from q2237dask.posteriors.sizes import with_wavelength
from q2237dask.posteriors.weights import effective_draws

NAMES = ("disk_radius_cm", "mean_mass_msun", "unmicrolensed_share", "size_slope")
_MACRO_ERROR = 0.11


def score(case: FineLens, posterior: xr.Dataset) -> np.ndarray:
    """The truth's rank and the bits gained, as [(rank, bits), parameter]. One band has no slope."""
    rng = np.random.default_rng(0)
    weight = posterior["weight"].values
    rows = rng.choice(weight.size, 2048, p=weight)
    names = [name for name in NAMES if name in posterior]
    drawn = {name: posterior[name].values[None, rows] for name in names}
    found = np.full((2, len(NAMES)), np.nan)
    found[:, : len(names)] = score_samples(
        rng, drawn, case.truth, case.prior.draw(rng, 4096), names
    )
    return found


def print_scores(label: str, scores: np.ndarray) -> None:
    """Print one row of the table, from the `score` of each simulation."""
    cells = []
    for column, name in enumerate(NAMES):
        own = scores[np.isfinite(scores[:, 0, column])][..., [column]]
        if len(own) > 1:
            [one] = summarise_scores(own, [name]).values()
            cells.append(
                f"{one['coverage68']:.1%}, {one['coverage95']:.1%}, {one['information_bits']:.2f} ±"
                f" {one['information_error_bits']:.2f}, {np.mean(one['ranks']):.3f}"
            )
    print(f"| {label} | {len(scores)} | {' | '.join(cells)} |", flush=True)


def heading() -> None:
    """Print the table's heading."""
    print("Each cell: truths in the 68% and 95% intervals, bits, and the mean rank")
    print(f"| | Simulations | {' | '.join(NAMES)} |")


def fit_all(cases: Iterable[FineLens]) -> tuple[np.ndarray, np.ndarray]:
    """Each case's scores, and its images, years, CPU-seconds, typicality and effective draws."""
    scores = []
    facts = []
    for number, case in enumerate(cases):
        photometry = case.photometry(number)
        began = time.process_time()
        try:
            posterior = Pretrained(case.config, photometry).posterior()
        except q2237dask.InputError as error:
            print(f"{number}, {case.config.lens.name}: {error}")
            continue
        seconds = time.process_time() - began
        years = np.ptp(photometry["jd"].values) / 365.25
        draws = effective_draws(posterior["weight"].values)
        facts.append(
            (len(case.config.lens.images), years, seconds, posterior.attrs["typicality"], draws)
        )
        scores.append(score(case, posterior))
    return np.array(scores), np.transpose(facts)


def lenses(kind: str, cache: Path, count: int, visits: str | None = None) -> None:
    """Score ``count`` lenses of the catalogue, in groups. Light curves are also given ratios."""
    cases = [of_catalogue(cache, kind, n, visits and Path(visits)) for n in range(count)]
    heading()
    versions = {"with flux ratios": [case.with_flux_ratios() for case in cases]}
    if kind != "epoch":
        versions = {"without flux ratios": cases} | versions
    for version, own in versions.items():
        scores, (images, years, seconds, typicality, draws) = fit_all(own)
        groups = {f"All, {version}": images > 0, "Doubles": images == 2, "Quads": images == 4}
        if kind == "band":
            groups |= {"Under 4 years": years < 4, "Over 8 years": years > 8}
        for label, rows in groups.items():
            print_scores(label, scores[rows])
        print(
            f"CPU-seconds a lens: median {np.median(seconds):.2f}. Called atypical:"
            f" {np.mean(typicality < 0.01):.1%}. Effective draws: median {np.median(draws):.0f},"
            f" and {np.quantile(draws, 0.01):.0f} at the lowest hundredth."
        )


def models(cache: Path, count: int) -> None:
    """One band, with the stated macro model right or wrong, and its error allowed for or not."""
    exact = [of_catalogue(cache, "band", number) for number in range(count)]
    wrong = [case.with_wrong_model(n, _MACRO_ERROR) for n, case in enumerate(exact)]
    heading()
    for label, cases in {"Right": exact, "Wrong": wrong}.items():
        for error in (0.0, _MACRO_ERROR):
            told = partial(q2237dask.load_config, overrides={"pretrained.macro_error": error})
            scores, _ = fit_all(replace(case, config=told(case.config)) for case in cases)
            print_scores(f"{label} model, with macro_error = {error:g}", scores)


def slopes(cache: Path, count: int, visits: str) -> None:
    """Fit populations of ``count`` quads that share a slope. All else is drawn from the prior."""
    for slope in (0.6, 1.5):
        posteriors = []
        for number in range(count):
            case = of_catalogue(cache, "bands", number, Path(visits), size_slope=slope)
            photometry = case.photometry(number)
            try:
                posterior = Pretrained(case.config, photometry).posterior()
            except q2237dask.InputError as error:
                print(f"{number}, {case.config.lens.name}: {error}")
                continue
            posteriors.append(with_wavelength(posterior, case.config, photometry))
        found = (
            q2237dask.population(posteriors, floor=False)["estimate"]
            .sel(parameter="size_slope")
            .values
        )
        print(f"A slope of {slope}: the median and the intervals are {found[:5].round(2)}")


def against(cache: Path, count: int, path: str) -> None:
    """Score both networks on ``count`` simulations of the learned run in ``path``."""
    run = q2237dask.open_run(path)
    exact = q2237dask.load_config(run.config, overrides={"pretrained.macro_error": 0})
    scores = []
    apart = []
    for number in range(count):
        case = FineLens.of(
            cache / f"{run.path.name}/{number}.npy", number, run.config, run.observed.load()
        )
        photometry = case.photometry(number)
        both = q2237dask.infer(run, photometry), Pretrained(exact, photometry).posterior()
        scores.append([score(case, one) for one in both])
        ours, theirs = (
            np.log10(one["estimate"].sel(parameter=list(NAMES[:2])).values[:, :3]) for one in both
        )
        gap_dex = theirs[:, 0] - ours[:, 0]
        apart.append([gap_dex, 2 * gap_dex / (theirs[:, 2] - theirs[:, 1])])
    heading()
    learned, pretrained = np.swapaxes(scores, 0, 1)
    print_scores("Learned", learned)
    print_scores("Pretrained", pretrained)
    print("Their medians of radius and mass differ, in dex and in half-widths, by a mean of")
    print(np.mean(apart, axis=0).round(2), "and a scatter of", np.std(apart, axis=0).round(2))
    gains = pretrained[:, 1] - learned[:, 1]
    print(
        "Pretrained less learned, in bits:", gains.mean(0).round(3), "±", stats.sem(gains).round(3)
    )


def seasons(cache: Path, count: int, path: str) -> None:
    """The same microlensing with and without 0.02 mag of seasonal errors and an echo."""
    run = q2237dask.open_run(path)
    radius_cm = 1e16
    errors = []
    quiet = {"nuisances.season_mag": [0, 0], "nuisances.echo_days": [0, 0]}
    for number in range(count):
        file = cache / f"{run.path.name}-seasons/{number}.npy"
        row = []
        for changes in (quiet, {"nuisances.season_mag": [0.02, 0.02]}):
            config = q2237dask.load_config(run.config, overrides=changes)
            case = FineLens.of(file, number, config, run.observed.load(), disk_radius_cm=radius_cm)
            posterior = q2237dask.infer(run, case.photometry(number))
            median, low, high, low95, high95, _ = (
                posterior["estimate"].sel(parameter=NAMES[0]).values
            )
            row.append(
                (np.log10(median / radius_cm), low < radius_cm < high, low95 < radius_cm < high95)
            )
        errors.append(row)
    without, with_them = np.swapaxes(errors, 0, 1)
    print("Error in dex, and the share in the 68% and 95% intervals")
    print("Without:", without.mean(0).round(2), "With:", with_them.mean(0).round(2))
    shifts = with_them[:, 0] - without[:, 0]
    print(f"Shift: {shifts.mean():+.3f} ± {stats.sem(shifts):.3f} dex")


if __name__ == "__main__":
    tune_process()
    part, folder, how_many, *rest = sys.argv[1:]
    parts = {"models": models, "slopes": slopes, "against": against, "seasons": seasons}
    parts.get(part, partial(lenses, part))(Path(folder), int(how_many), *rest)
