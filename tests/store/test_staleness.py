"""What was made from other inputs, or is damaged, never reaches a report unremarked."""

import os
import shutil
from pathlib import Path

import pytest

import q2237dask
from q2237dask import InputError
from q2237dask.config import load_config, to_toml
from q2237dask.neural.learned import stages as execute
from q2237dask.patterns.library.record import LibraryUse
from q2237dask.simulation.light_curves import as_fitted
from q2237dask.store.identity import photometry_digest
from tests.store.test_resuming import claim

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_figures")]
FILES = {"data": "curves.csv", "patterns": "library"}


class TrainingError(Exception):
    pass


@pytest.fixture(scope="module")
def resumed(tmp_path_factory, client):
    """A small run of both estimators, from a released run's files, on narrow windows."""
    folder = tmp_path_factory.mktemp("resumed")
    shutil.unpack_archive(Path(__file__).with_name("run-and-library-67f1417.zip"), folder)
    for name in ("run", "library"):
        shutil.rmtree(folder / name)
    lens = (folder / "lens.toml").read_text().replace("[lens]", "[lens]\nderive_priors = false")
    (folder / "lens.toml").write_text(lens.replace("[library]", "[library]\nserves_search = true"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("q2237dask.report.page.render_page", lambda *arguments: "")
        patch.chdir(folder)
        narrow = {"overrides": {"library.window_pixels": 128}} | FILES
        q2237dask.run("lens.toml", out="run", cluster=client, quiet=True, **narrow)
    return folder


@pytest.fixture
def again(resumed, tmp_path, client, monkeypatch):
    def refuse(*arguments):
        raise TrainingError

    def run(**options):
        return q2237dask.run("lens.toml", out="run", cluster=client, quiet=True, **FILES | options)

    monkeypatch.chdir(shutil.copytree(resumed, tmp_path / "copy"))
    monkeypatch.setattr(execute, "_train", refuse)
    return run


def as_released():
    for name in ("run", "library"):
        shutil.rmtree(name)
    shutil.unpack_archive(Path(__file__).with_name("run-and-library-67f1417.zip"))


def test_a_point_that_only_the_networks_see_counts(again):
    config, photometry = q2237dask.open_run("run").config, q2237dask.read_photometry("curves.csv")
    changed = photometry.copy(deep=True)
    changed["err"][0, 1] *= 10
    assert len({photometry_digest(as_fitted(config, one)) for one in (photometry, changed)}) == 1
    with pytest.raises(InputError, match="the photometry differs"):
        again(data=changed)


def test_a_learned_posterior_of_other_settings_is_left_out_and_kept(again):
    share = {"nuisances.unmicrolensed_share": [0.8, 0.9]}
    run = again(estimator="search", overrides=share)
    assert (run.summary["estimator"], list(run.posteriors)) == ("search", ["search"])
    assert any("unmicrolensed_share was [0.0, 0.7]" in one for one in run.summary["warnings"])
    assert not Path("run/posterior-learned.zarr").exists()
    for use in (lambda: q2237dask.infer(run, run.photometry), lambda: run.simulations):
        with pytest.raises(InputError, match="not that of this run's settings"):
            use()
    # Labels cost no training either.
    labels = {"lens.name": "Another name", "purpose": "A test", "posterior.rescale": 7.0}
    run = again(estimator="learned", bands="R", overrides=labels)
    assert list(run.posteriors) == ["search", "learned"]
    assert (run.summary["sizes"]["band"], run.summary["segments"]["all"]["rescale"]) == ("R", 7)


def test_a_released_run_knows_what_its_networks_were_made_with(again):
    as_released()
    settings = Path("run/config.toml")
    changed = load_config(settings, overrides={"nuisances.white_noise": [1.0, 2.0]})
    settings.write_text(to_toml(changed))
    with pytest.raises(InputError, match=r"white_noise was \[0\.4, 1\.6\]"):
        q2237dask.infer("run", q2237dask.read_photometry("curves.csv"))


def test_an_interrupted_run_does_not_pass_off_its_old_summary(again):
    assert q2237dask.status("run")["state"] == "finished"
    claim("lens.toml", "run", overrides={"posterior.smooth": False}, patterns="library")
    assert q2237dask.status("run")["state"] == "stopped"
    with pytest.raises(InputError, match=r"posterior\.smooth was True.*report` writes it again"):
        _ = q2237dask.open_run("run").summary
    settings = Path("run/config.toml")
    settings.write_text(settings.read_text().replace("kappa = 0.3", "kappa = 0.31"))
    with pytest.raises(InputError, match=r"config\.toml is not that of this run"):
        q2237dask.write_report("run")


def test_wider_windows_are_refused_if_asked_for_and_noted_if_a_preset_has_them(again):
    assert any("blunter" in one for one in q2237dask.open_run("run").summary["warnings"])
    with pytest.raises(InputError, match=r"library\.window_pixels was 128 and is now 320"):
        again(overrides={"library.window_pixels": 320})
    Path("more.toml").write_text(Path("lens.toml").read_text().replace('"quick"', '"laptop"'))
    job, notes = claim("more.toml", "run", patterns="library")
    assert (job.config.library.window_pixels, job.use.serves_search) == (128, True)
    assert "keeps its library's windows of 128 pixels" in notes


def test_another_macro_model_is_blamed_on_the_folder(again):
    with pytest.raises(InputError, match=r"images\.A\.kappa was.*choose another --out"):
        again(overrides={"lens.images.A.kappa": 0.31})


def test_damaged_files_are_named_and_the_advice_mends_them(again):
    use, summary = LibraryUse.read(Path("run")), q2237dask.open_run("run").summary
    for name in ("summary.json", "library-use.json"):
        os.truncate(f"run/{name}", 0)
    assert q2237dask.status("run")["state"] == "stopped"
    with pytest.raises(InputError, match=r"summary\.json is damaged; `q2237dask report`"):
        _ = q2237dask.open_run("run").summary
    for store in ("photometry.zarr/mag", "observed.zarr/mag", "learned/posterior.zarr/weight"):
        chunk = next(Path("run", store).glob("0*"))
        chunk.write_bytes(chunk.read_bytes()[:-1] + bytes([chunk.read_bytes()[-1] ^ 1]))
    with pytest.raises(InputError, match="has a chunk that is damaged"):
        q2237dask.write_report("run")
    os.truncate("run/learned/training.zarr/microlensing_mag/0.0.0.0", 99)
    os.truncate("run/config.toml", 0)
    mended = again()
    assert (mended.summary["posterior"], LibraryUse.read(mended.path)) == (
        summary["posterior"],
        use,
    )
    assert mended.simulations.load().sizes["truth"] == 600

    os.truncate("run/learned/checks.json", 50)
    with pytest.raises(InputError, match=r"checks\.json cannot be read; repeat"):
        q2237dask.write_report("run")
    with pytest.raises(TrainingError):
        again()
