"""What each way of weighing makes of known disks: python -m benchmarks.weighing RUN OUT

RUN is a learned run of Q2237+0305. Its photometry, and finely shot mocks on its nights, are all
searched on the same animations, both with our sum over starting points and with the paper's best
matches. OUT keeps each batch, so the work resumes.
"""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import q2237dask
from q2237dask.api.forecast import observed_by
from q2237dask.cluster.process import tune_process
from q2237dask.config import Config
from q2237dask.model.prior import Prior
from q2237dask.patterns.rays.animation import Animation
from q2237dask.physics.geometry import lens_geometry
from q2237dask.search.fitting.batch import Batch
from q2237dask.search.fitting.best_match import best_matches
from q2237dask.search.fitting.pool import Pool
from q2237dask.search.fitting.problem import Problem
from q2237dask.search.fitting.starts import draw_starts
from q2237dask.search.fitting.trials import Sampled, Trials, score
from q2237dask.search.stored.trial_table import batch_record, trial_table
from q2237dask.simulation import tracks
from q2237dask.simulation.fine import simulate_photometry
from q2237dask.simulation.light_curves import as_fitted

# The face-on radius of equal area as log10(cm), and the mean mass: ours, and the paper's.
TRUTHS = ((15.25, 0.1), (15.72, 0.52))
FROM_THE_PRIOR = ("velocity_east_kms", "velocity_north_kms", "cos_inclination", "disk_angle_deg")
# Each adds one of the paper's choices: its trials, and what it changes of the posterior's settings.
_PAPER_STYLE = {"variability_match": 0.0, "independent_segments": True}
WEIGHINGS: dict[str, tuple[str, dict[str, Any]]] = {
    "The search": ("sum", {}),
    "No variability match": ("sum", {"variability_match": 0.0}),
    "And independent segments": ("sum", _PAPER_STYLE),
    "And best matches": ("best-match", _PAPER_STYLE),
    "And the paper's rescaling": ("best-match", _PAPER_STYLE | {"rescale": "paper"}),
    "And no smoothing": ("best-match", _PAPER_STYLE | {"rescale": "paper", "smooth": False}),
}
_VELOCITIES = 4
_FACE_ON = 0.7


def mock_truths(config: Config, count: int) -> list[dict[str, float]]:
    """``count`` at each of ``TRUTHS`` in turn. Motion and the disk's shape follow the prior."""
    prior = Prior(config, lens_geometry(config.lens, config.cosmology))
    truths = []
    for seed in range(count * len(TRUTHS)):
        drawn = prior.draw(np.random.default_rng(seed), 1)
        truth = {name: float(drawn[name][0]) for name in FROM_THE_PRIOR}
        log_radius, mass_msun = TRUTHS[seed % len(TRUTHS)]
        radius_cm = 10**log_radius / truth["cos_inclination"] ** 0.5
        truths.append(truth | {"seed": seed, "mean_mass_msun": mass_msun})
        truths[-1]["disk_radius_cm"] = radius_cm
    return truths


def best_match_trials(
    rng: np.random.Generator, animation: Animation, work: list[Batch], velocity_kms: np.ndarray
) -> list[Trials]:
    """As ``search_draw`` makes them, for several photometries that share the candidate tracks."""
    settings = work[0].problem.config.search
    targets = [one.problem.targets[one.segment] for one in work]
    segments = [target.segment for target in targets]
    motion = segments[0].kinematics
    path = tracks.Path.across(animation, motion.elapsed_days, motion.displacement_cm(velocity_kms))
    starts = draw_starts(rng, animation, path, settings.starts)
    pools = [
        Pool.from_starts(rng, animation, path, segments[0], i, starts) for i in range(len(starts))
    ]
    found = []
    matches = best_matches(rng, pools, segments, settings.saved_trials)
    for target, index in zip(targets, matches, strict=True):
        starts_px = [own.positions_px(rows) for own, rows in zip(starts, index.T, strict=True)]
        starts_cm = np.stack(starts_px, axis=1) * animation.pixel_cm
        [curves] = tracks.follow(animation, motion, [(velocity_kms, starts_cm)])
        sampled = Sampled(starts_cm, np.full(len(index), -np.log(len(index))), 1.0)
        found.append(score(target, sampled, curves))
    return found


def search_batch(problems: dict[str, list[Problem]], number: int) -> dict[str, np.ndarray]:
    """Every photometry's record under both rules, with keys ``rule/photometry/column``."""
    found: dict[tuple[str, int], dict] = {
        (rule, n): {} for rule, own in problems.items() for n in range(len(own))
    }
    for segment in range(len(problems["sum"][0].segments)):
        work = {rule: [Batch(p, number, segment) for p in own] for rule, own in problems.items()}
        first = work["sum"][0]
        rng = np.random.default_rng([number, segment])
        for disk, animation in first.animations():
            by_velocity = [
                best_match_trials(rng, animation, work["best-match"], velocity_kms)
                for velocity_kms in first.draws.velocities_kms[disk]
            ]
            for n, trials in enumerate(zip(*by_velocity, strict=True)):
                found["best-match", n][segment, disk] = trials
                found["sum", n][segment, disk] = work["sum"][n].search(animation, disk)
    return {
        f"{rule}/{n}/{name}": column
        for (rule, n), own in found.items()
        for name, column in batch_record(problems[rule][n], number, own).items()
    }


def weighed(trials: xr.Dataset, changes: dict[str, Any], kept_share: float) -> xr.Dataset:
    """The paper's rule keeps 10⁴ trials. Here it keeps the share that it does in as-published."""
    settings = trials.attrs["posterior_settings"] | changes
    if settings["rescale"] == "paper":
        chi2, segment = trials["chi2"].values, trials["segment_index"].values
        settings["rescale"] = [
            max(np.quantile(chi2[segment == n], kept_share) / dof, 1.0)
            for n, dof in enumerate(trials["dof"].values)
        ]
    trials = trials.assign_attrs(posterior_settings=settings, format_version=2)
    return q2237dask.posterior(trials, resamples=0)


def answer(posterior: xr.Dataset) -> dict[str, float]:
    """Medians and the size's 68% interval, all in dex, and the chance of a nearly face-on disk."""
    area = posterior["estimate"].sel(parameter="log_disk_area_cm2")
    mass = posterior["estimate"].sel(parameter="mean_mass_msun", statistic="median")
    radii = {
        name: float(area.sel(statistic=name) - np.log10(np.pi)) / 2
        for name in ("low68", "median", "high68")
    }
    face_on = posterior["weight"].values @ (posterior["cos_inclination"].values > _FACE_ON)
    return radii | {"mass": float(np.log10(mass)), "face_on": float(face_on)}


def print_tables(answers: list[dict[str, dict[str, float]]], truths: list[dict]) -> None:
    """Print each weighing's errors. The first of the ``answers`` is that of the real data."""

    def mean(values: np.ndarray, form: str = "+.2f") -> str:
        return f"{values.mean():{form}} ± {values.std(ddof=1) / values.size**0.5:.2f}"

    def column(label: str, name: str) -> np.ndarray:
        return np.array([one[label][name] for one in answers[1:]])

    log_radius, mass_msun = np.resize(TRUTHS, (len(truths), 2)).T
    print(f"Mean errors in dex at {TRUTHS}, the 68% intervals' cover of the size, and RUN's data")
    print("| Weighing | Size | Size | Cover | Mass | Mass | Data: log R | Data: mass |")
    for label, real in answers[0].items():
        sizes = column(label, "median") - log_radius
        masses = column(label, "mass") - np.log10(mass_msun)
        held = (column(label, "low68") < log_radius) & (log_radius < column(label, "high68"))
        cells = [mean(one[n :: len(TRUTHS)]) for one in (sizes, masses) for n in range(len(TRUTHS))]
        cells.insert(len(TRUTHS), f"{held.mean():.0%}")
        print(f"| {label} |", *(f"{cell} |" for cell in cells), end=" ")
        print(f"{real['median']:.2f} | {10 ** real['mass']:.2f} |")
    is_face_on = np.array([one["cos_inclination"] > _FACE_ON for one in truths])
    print(f"\nThe chance of cos i > {_FACE_ON}. It holds in {is_face_on.mean():.0%} of the mocks.")
    print("| Weighing | All mocks | Where it holds | Where not | Mocks over 0.68 | Data |")
    for label, real in answers[0].items():
        chance = column(label, "face_on")
        cells = [mean(chance[rows], ".2f") for rows in (..., is_face_on, ~is_face_on)]
        cells += [f"{np.mean(chance > 0.68):.0%}", f"{real['face_on']:.2f}"]
        print(f"| {label} | {' | '.join(cells)} |")


def main() -> None:
    """Search the data and the mocks, and print what each weighing makes of them."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--mocks", type=int, default=16, help="at each truth")
    parser.add_argument("--batches", type=int, default=56)
    options = parser.parse_args()
    tune_process()
    run = q2237dask.open_run(options.run)
    published = q2237dask.load_config("as-published").search
    out = options.out / f"{options.mocks}-mocks"
    out.mkdir(parents=True, exist_ok=True)

    truths = mock_truths(run.config, options.mocks)
    photometries = [observed_by(run)]
    for truth in truths:
        path = out / f"mock{truth['seed']}.npy"
        if not path.exists():
            config = q2237dask.load_config(run.config, overrides={"simulation": truth})
            np.save(path, simulate_photometry(config, photometries[0])["mag"].values)
        photometries.append(photometries[0].assign(mag=(("epoch", "image"), np.load(path))))

    problems = {}
    for search in (run.config.search, published):
        search = search.model_copy(update={"velocities": _VELOCITIES})
        config = run.config.model_copy(update={"search": search})
        problems[search.rule] = [
            Problem.from_photometry(config, as_fitted(config, p)) for p in photometries
        ]
    paths = [out / f"batch{number}.npz" for number in range(options.batches)]
    for number, path in enumerate(paths):
        if not path.exists():
            np.savez(path.with_suffix(".part.npz"), **search_batch(problems, number))
            path.with_suffix(".part.npz").rename(path)

    saved = published.batches * published.disks * published.velocities * published.saved_trials
    stored = [np.load(path) for path in paths]
    answers = []
    for n, photometry in enumerate(photometries):
        tables = {}
        for rule, own in problems.items():
            names = {key: key.split("/")[2] for key in stored[0] if key.startswith(f"{rule}/{n}/")}
            records = [{name: one[key] for key, name in names.items()} for one in stored]
            tables[rule] = trial_table(own[n], records)
        answers.append({"Learned": answer(q2237dask.infer(run, photometry))})
        for label, (rule, changes) in WEIGHINGS.items():
            answers[-1][label] = answer(weighed(tables[rule], changes, 1e4 / saved))
    (out / "answers.json").write_text(json.dumps({"truths": truths, "answers": answers}), "utf-8")
    print_tables(answers, truths)


if __name__ == "__main__":
    main()
