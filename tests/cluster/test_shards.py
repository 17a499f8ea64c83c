"""Animations dealt to several workers, against animations held whole."""

import numpy as np
import pytest

import q2237dask
from q2237dask.config import load_config
from q2237dask.search.fitting import shards
from q2237dask.search.fitting.batch import Batch
from q2237dask.search.fitting.problem import Problem
from q2237dask.search.fitting.refinement import evaluate
from q2237dask.search.fitting.trials import sample_starts, score, search_draw
from q2237dask.search.stored.trial_table import Chosen
from q2237dask.search.weighing.likelihood import log_likelihood
from tests.builders import made_up_photometry, tiny_config

WHOLE = {"animation.pixels": 64, "animation.every_epoch": True, "search.batches": 2}
DEALT = WHOLE | {"shards.size_gib": 5e-4, "shards.passed_trials": 64}


@pytest.mark.slow
def test_the_sharded_search_estimates_the_same_sum():
    config = load_config(tiny_config(search__saved_trials=24), overrides=DEALT)
    problem = Problem.from_photometry(config, made_up_photometry())
    batch, target, velocity = Batch(problem, 0, 0), problem.targets[0], np.array([400.0, 100.0])
    whole, dealt = batch.remake(0), shards.deal(config, target.segment)
    parts = [batch.convolve(batch.shoot(one.view(batch.views()[0])), 0) for one in dealt]
    assert len(dealt) == 3

    def sharded(rng):
        own, settings = rng.integers(3), shards.presearch_settings(config)
        passed = sample_starts(rng, parts[own], dealt[own].target, velocity, settings)
        tracks = [(velocity, passed.starts_cm)]
        chi2 = sum(
            one.partial_chi2(part, tracks)[0] for one, part in zip(dealt, parts, strict=True)
        )
        kept = shards.select(rng, passed, chi2, 24)
        tracks = [(velocity, kept.starts_cm)]
        pieces = [one.curves(part, tracks) for one, part in zip(dealt, parts, strict=True)]
        return score(target, kept, shards.interleave(dealt, pieces)[0])

    def sums(search):
        found = (search(np.random.default_rng(seed)) for seed in range(700))
        dof = target.segment.dof
        return np.array(
            [
                [np.exp(log_likelihood(one.chi2, dof, r) + one.log_weight).sum() for r in (3, 8)]
                for one in found
            ]
        )

    ours = sums(sharded)
    theirs = sums(lambda rng: search_draw(rng, whole, target, velocity, config.search))
    error = np.hypot(ours.std(axis=0), theirs.std(axis=0)) / np.sqrt(700)
    assert (error < 0.1 * theirs.mean(axis=0)).all()
    assert (np.abs(ours.mean(axis=0) - theirs.mean(axis=0)) < 3.5 * error).all()


@pytest.mark.slow
def test_a_sharded_run_holds_trials_of_the_whole_animation(tiny_run, client, tmp_path, no_figures):
    run = q2237dask.run(tiny_run.config, out=tmp_path, cluster=client, overrides=DEALT, quiet=True)
    whole = load_config(tiny_run.config, overrides=WHOLE)
    problem = Problem.from_photometry(whole, run.photometry.load())
    for index in np.random.default_rng(0).choice(run.trials.sizes["trial"], 5).tolist():
        trial = run.trials.isel(trial=index)
        chosen = Chosen.at(run.trials, index)
        batch = Batch(problem, chosen.batch, chosen.segment)
        starts_cm = chosen.starts_re * batch.einstein_radius_cm
        segment = problem.segments[chosen.segment]
        fit = evaluate(batch.remake(chosen.disk), segment, chosen.velocity_kms, starts_cm)
        assert fit.chi2 == pytest.approx(float(trial["chi2"]), rel=2e-3)
    assert q2237dask.rebuild_trial(run, index)["chi2"] == pytest.approx(fit.chi2, rel=2e-3)
    assert (run.fits["chi2"] < run.fits["unrefined_chi2"]).all()

    best = run.fits.isel(fit=0)
    stored = run.animation(best["animation"].item())
    remade = Batch(problem, int(best["batch"]), int(best["segment_index"])).remake(
        int(best["disk"])
    )
    assert stored["microlensing_mag"].chunks is not None
    assert stored["jd"].values == pytest.approx(problem.segments[int(best["segment_index"])].jd)
    wanted = (remade.codes - 32768.0) * remade.step_mag
    assert stored["microlensing_mag"].values == pytest.approx(wanted, abs=0.05)
