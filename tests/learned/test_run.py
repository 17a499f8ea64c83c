"""A small run with both estimators, and what can be asked of it."""

import errno
import os
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest
from distributed import Client, WorkerPlugin

import q2237dask
from q2237dask import InputError
from q2237dask.api.inputs.job import Job
from q2237dask.cluster.handle import RunHandle
from q2237dask.config import to_toml
from q2237dask.neural import training
from q2237dask.neural.learned.batches import TrainingBatches
from q2237dask.neural.learned.library_tracks import HELD_OUT
from q2237dask.neural.learned.stages import TRAINING
from q2237dask.neural.learned.trained import trained
from q2237dask.neural.learned.training_tasks import training_set
from q2237dask.patterns.library.spec import FieldSpec
from tests.builders import learned_config
from tests.cluster.slurm import wait_for

pytestmark = pytest.mark.usefixtures("no_figures")


@pytest.fixture(scope="module")
def photometry(learned_run):
    return q2237dask.simulate(learned_run.config)


def test_the_summary_has_both_and_the_learned_one_measures_the_size(learned_run):
    summary = learned_run.summary
    search, learned = (summary["estimators"][name] for name in ("search", "learned"))
    assert summary["posterior"] == summary["estimators"][summary["estimator"]]["posterior"]
    assert summary["segments"] == search["segments"]
    assert set(learned["posterior"]) == {*search["posterior"], "unmicrolensed_share"}
    assert learned["posterior"]["disk_radius_cm"]["mc_error"] > 0
    size = learned["calibration"]["disk_radius_cm"]
    assert size["information_bits"] > 0.25
    assert 0.58 < size["coverage68"] < 0.8
    assert size["coverage95"] > 0.9
    assert "cos_inclination" in learned["not_measured"]
    assert "trial_weight" in learned_run.posteriors["search"]
    assert learned_run.posterior.equals(learned_run.posteriors[summary["estimator"]])


def test_no_star_field_is_both_trained_on_and_held_out(learned_run):
    table = learned_run.simulations
    field, fold, weight = (table[name].values for name in ("field", "fold", "training_weight"))
    for network, own in enumerate(weight.T):
        assert not set(field[own > 0]) & set(field[np.isin(fold, [HELD_OUT, network])])
        # Whatever fields it lacks, a network sees the prior.
        assert np.average(table["prior_quantile"].values[:, :4], 0, own) == pytest.approx(
            0.5, abs=0.03
        )
    assert table["microlensing_mag"].dims == ("truth", "start", "image", "node")


def test_networks_share_their_batches_and_each_sees_only_its_own_fields(learned_run):
    data = training_set(RunHandle(str(learned_run.path)))
    scaling = trained(learned_run.path).ensemble.standardiser
    shared, alone = (TrainingBatches(data, scaling, 0, 77) for _ in range(2))
    list(shared.batches(2, 0))
    steps, batches = zip(*((n, one) for n, [one] in shared.batches(2, 1)), strict=True)
    assert steps == tuple(range(25, 38))
    for one, (_, [other]) in zip(batches, alone.batches(2, 1), strict=True):
        assert np.array_equal(one[0], other[0])
    fold_of = dict(zip(map(bytes, data.quantiles), data.folds.tolist(), strict=True))
    seen = np.concatenate([quantiles for _, _, quantiles in batches])
    assert {fold_of[bytes(one)] for one in seen} == set(data.folds.tolist()) - {HELD_OUT, 1}
    assert seen[:, :4].mean(axis=0) == pytest.approx(0.5, abs=0.05)


def test_a_finished_run_has_no_training_left_unless_its_settings_change(learned_run, photometry):
    def labels(**changes):
        config = q2237dask.load_config(learned_run.config, overrides=changes)
        return [one.label for one in Job.of(config, photometry, learned_run.path, True).stages()]

    assert TRAINING not in labels()
    assert TRAINING in labels(learned={"steps": 999})


def test_infer_repeats_the_run_and_follows_the_size(learned_run, photometry):
    found = q2237dask.infer(learned_run.path, photometry.isel(image=[2, 0, 3, 1]))
    assert found["estimate"].equals(learned_run.posteriors["learned"]["estimate"])
    assert found.attrs["typicality"] > 0.01
    assert float(q2237dask.marginal(found, "disk_radius_cm")["weight"].sum()) == pytest.approx(1)
    low, high = q2237dask.interval(found, "disk_radius_cm")
    drawn = q2237dask.samples(found)["disk_radius_cm"]
    assert float(((low < drawn) & (drawn < high)).mean()) == pytest.approx(0.68, abs=0.03)
    chain = q2237dask.samples(found, as_chain=True)["disk_radius_cm"]
    assert (chain.dims, chain.values.tolist()) == (("chain", "draw"), [drawn.values.tolist()])
    large = q2237dask.simulate(learned_run.config, overrides={"simulation.disk_radius_cm": 6e16})
    assert q2237dask.interval(q2237dask.infer(learned_run, large), "disk_radius_cm")[0] > low


def test_the_draws_and_the_density_are_of_one_distribution(learned_run):
    estimator = trained(learned_run.path)
    rng = np.random.default_rng(0)
    features = estimator.encoder.encode(estimator.mag[:, None])
    [drawn] = estimator.ensemble.sample(rng, features, 8192)
    even = rng.random(drawn.shape)
    density = estimator.ensemble.densities(features, np.concatenate([even, drawn])).mean(axis=0)[
        : len(even)
    ]
    assert density.mean() == pytest.approx(1, abs=0.05)
    assert np.average(even, 0, density) == pytest.approx(drawn.mean(axis=0), abs=0.015)
    assert np.abs(drawn.mean(axis=0) - 0.5).max() > 0.05


def test_typicality_fires_on_a_flickering_image_and_on_swapped_labels(learned_run, photometry):
    flickering = photometry.copy(deep=True)
    flickering["mag"][:, 1] += 0.15 * np.sin(photometry["jd"] / 9)
    found = q2237dask.infer(learned_run, flickering)
    assert found.attrs["typicality"] < 0.01
    assert " of B is high" in found.attrs["oddest_features"][0]
    # Labels can be told apart only by delays, and those only where the quasar varies enough.
    source_days = photometry["jd"].values[:, None] - [0, 0, 0, 47]
    lively = photometry.copy(deep=True)
    lively["mag"] += 0.12 * (np.sin(source_days / 19) + np.sin(source_days / 43))
    assert q2237dask.infer(learned_run, lively).attrs["typicality"] > 0.01
    swapped = lively.assign_coords(image=list("DBCA"))
    assert q2237dask.infer(learned_run, swapped).attrs["typicality"] < 0.01


def test_other_nights_are_refused(learned_run, tiny_run, photometry):
    with pytest.raises(InputError, match=r"has \d+ nights, and the run was trained on"):
        q2237dask.infer(learned_run, photometry.isel(epoch=slice(1, None)))
    with pytest.raises(InputError, match="which the photometry lacks"):
        q2237dask.infer(learned_run, photometry.assign_coords(jd=photometry["jd"] + 3))
    with pytest.raises(InputError, match="no trained estimator"):
        q2237dask.infer(tiny_run, photometry)


def test_other_priors(learned_run, tmp_path):
    own = learned_run.posteriors["learned"]
    slow = q2237dask.posterior(own, sigma_kms=150)
    mean_square = float(slow["prior_weight"] @ slow["peculiar_speed_kms"] ** 2)
    assert mean_square == pytest.approx(2 * 150**2, rel=0.05)
    assert slow.attrs["warnings"] == []
    summary = q2237dask.write_report(
        learned_run.path, sigma_kms=1000, mass_msun=0.1, out=tmp_path / "wide"
    )
    learned = summary["estimators"]["learned"]
    assert learned["posterior"]["mean_mass_msun"]["interval95"] == pytest.approx(
        [0.1, 0.1], rel=1e-4
    )
    assert any("leaves the training range" in warning for warning in summary["warnings"])
    with pytest.raises(InputError, match="outside the training range"):
        q2237dask.posterior(own, mass_msun=50)


@pytest.mark.slow
def test_damage_and_a_full_disk_end_as_an_undisturbed_run(
    learned_run, tmp_path, client, monkeypatch
):
    out = shutil.copytree(learned_run.path, tmp_path / "run")
    os.truncate(out / "learned/network1.npz", 1000)
    (out / "learned/training.zarr/microlensing_mag/0.0.0.0").unlink()
    train_round = training.train_round
    save = np.savez
    rounds = []

    def counted(state, *arguments):
        rounds.append(state.rounds_done)
        return train_round(state, *arguments)

    def fill_up_once(file, **arrays):
        if len(rounds) != 3 or "shrinkage" not in arrays:
            return save(file, **arrays)
        file.write(b"PK")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(training, "train_round", counted)
    monkeypatch.setattr(np, "savez", fill_up_once)
    monkeypatch.setattr(FieldSpec, "shoot", None)
    with pytest.raises(OSError, match="No space left"):
        q2237dask.run(learned_run.config, out=out, cluster=client, quiet=True)
    again = q2237dask.run(learned_run.config, out=out, cluster=client, quiet=True)
    assert rounds == [0, 1, 2, 2, 3, 4, 5]
    assert again.posteriors["learned"]["estimate"].equals(
        learned_run.posteriors["learned"]["estimate"]
    )


@pytest.mark.slow
def test_a_killed_client_and_a_killed_worker_change_nothing(learned_run, tmp_path):
    out = shutil.copytree(learned_run.path, tmp_path / "run")
    mark = tmp_path / "killed"
    shutil.rmtree(out / "learned/training.zarr")
    (out / "learned/network1.npz").unlink()
    config = q2237dask.load_config(learned_run.config, overrides={"estimator": "learned"})
    settings = tmp_path / "settings.toml"
    settings.write_text(to_toml(config))

    class DieInTraining(WorkerPlugin):
        def transition(self, key, start, finish, **kwargs):
            if finish == "executing" and key[0].startswith("train-") and not mark.exists():
                mark.touch()
                os.kill(os.getpid(), signal.SIGKILL)

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "set_as_default": False}
    with Client(n_workers=1, threads_per_worker=1, **local) as client:
        client.register_plugin(DieInTraining())
        words = ["run", settings, "--out", out, "--cluster", client.scheduler.address]
        with subprocess.Popen([sys.executable, "-m", "q2237dask", *words]) as process:
            try:
                wait_for(lambda: any(out.glob("learned/tracks/[0-9]*.npz")), "the first tracks")
            finally:
                process.kill()
        again = q2237dask.run(config, out=out, cluster=client, quiet=True)
    assert mark.exists()
    # XLA's sums depend on its threads, which a worker in this process does not choose.
    found, own = (one.posteriors["learned"]["estimate"][:, :5] for one in (again, learned_run))
    assert found.sel(parameter="disk_radius_cm").values == pytest.approx(
        own.sel(parameter="disk_radius_cm").values, rel=0.05
    )
    assert again.simulations["microlensing_mag"].equals(learned_run.simulations["microlensing_mag"])


@pytest.mark.slow
def test_several_bands_get_finer_fields_and_the_search_refuses_them(learned_run, tmp_path, client):
    config = learned_config(
        learned__steps=240,
        learned__fine_truths=0,
        simulation__cadence_days=23.0,
        simulation__error_mag=0.003,
        **{f"lens__images__{name}__systematic_error_mag": 0.0 for name in "ABCD"},
    )
    library = shutil.copytree(learned_run.path / "library", tmp_path / "library")
    options = {"out": tmp_path / "run", "patterns": library, "bands": "g,J", "cluster": client}
    with pytest.raises(InputError, match="the search takes one band"):
        q2237dask.run(config, estimator="both", **options)
    run = q2237dask.run(config, quiet=True, **options)
    learned = run.summary["estimators"]["learned"]
    assert (run.summary["estimator"], run.summary["segments"]) == ("learned", {})
    assert len(list(library.glob("shelf_*"))) == 2
    assert not [one for one in learned["warnings"] if "blurs colours" in one]
    assert learned["calibration"]["size_slope"]["information_bits"] > 0.15
    assert learned["calibration"]["size_slope"]["coverage95"] > 0.9
    assert run.summary["truth"]["size_slope"] == pytest.approx(4 / 3)
    assert q2237dask.status(run.path)["state"] == "finished"
    with pytest.raises(InputError, match="has no trials"):
        _ = run.trials


def test_the_search_refuses_a_parameter_that_it_cannot_fit(tmp_path):
    options = {"overrides": {"segments.all": {"start_jd": 2455000, "end_jd": 2456000}}}
    with pytest.raises(InputError, match="search estimator cannot fit stellar_mass_fraction"):
        q2237dask.plan("quick", lens="HE0435", estimator="search", **options)
