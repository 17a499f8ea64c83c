"""Every released run is read in today's shapes, and its folder stays as it was."""

import json
import shutil
from pathlib import Path

import pytest

import q2237dask
from q2237dask.patterns.library.spec import FieldSpec
from q2237dask.store.files import open_dataset, write_dataset
from q2237dask.upgrade import upgrade

RELEASED = {
    "format1.zip": ".",
    "format2.zip": ".",
    "run-and-library-67f1417.zip": "run",
    "learned-791a2af.tar.xz": "run",
    "pretrained-791a2af.tar.xz": "run",
    "survey-791a2af.tar.xz": "survey/lenses/HE1104",
    "begun-adb1982.zip": "obs",
}


@pytest.fixture
def unpack(tmp_path, monkeypatch):
    def unpack(archive):
        options = {} if archive.endswith(".zip") else {"filter": "data"}
        shutil.unpack_archive(Path(__file__).with_name(archive), ".", **options)
        return Path(RELEASED[archive]).absolute()

    (tmp_path / "released").mkdir()
    monkeypatch.chdir(tmp_path / "released")
    return unpack


def state():
    """Even a file that was written and removed again would change its folder's time."""
    return {path: path.stat().st_mtime_ns for path in [Path(), *Path().rglob("*")]}


def test_every_archive_is_tested():
    archives = {path.name for path in Path(__file__).parent.glob("*.[zt]*")}
    assert archives == set(RELEASED)


@pytest.mark.parametrize("archive", RELEASED)
def test_a_read_only_run_opens_in_todays_shapes_and_is_not_touched(unpack, archive):
    path = unpack(archive)
    before = state()
    for entry in before:
        entry.chmod(0o555)
    try:
        run = q2237dask.open_run(path)
        assert run.path == path
        assert run.observed.load().sizes["image"] == len(run.config.lens.light_curves)
        assert q2237dask.status(path)["state"] == "stopped"  # the archives hold no page
        assert run.config.lens.name in run._repr_html_()
        if archive != "begun-adb1982.zip":
            for name, part in run.summary["estimators"].items():
                assert all("verdict" in estimate for estimate in part["posterior"].values())
                if (path / f"posterior-{name}.zarr").exists():
                    assert {"lens", "limits"} <= run.posteriors[name].load().attrs.keys()
        if (path / "trials.zarr").exists():
            assert len(run.trials.attrs["segment_middles_jd"]) == run.trials.sizes["segment"]
    finally:
        for entry in before:
            entry.chmod(0o755)
    assert state() == before


def test_a_run_of_today_is_its_own_upgrade(tmp_path):
    (tmp_path / "run.json").write_text(json.dumps({"format_version": 3}))
    assert upgrade(tmp_path).path == tmp_path


def test_effects_that_a_release_lacked_are_off(unpack):
    nuisances = q2237dask.open_run(unpack("run-and-library-67f1417.zip")).config.nuisances
    assert nuisances.echo_days == nuisances.season_mag == [0, 0]


def test_an_unfinished_run_gives_its_trials_without_its_star_fields(unpack, monkeypatch):
    path = unpack("run-and-library-67f1417.zip")
    whole = q2237dask.open_run(path).trials.load()
    for lost in (path / "trials.zarr", Path("library")):
        shutil.rmtree(lost)
    (path / "checkpoints/0000003.npz").unlink()
    monkeypatch.setattr(FieldSpec, "stars", None)
    trials = q2237dask.open_run(path).trials
    done = whole.isel(trial=whole["batch"] < 3)
    for name in ("chi2", "disk_radius_cm", "cos_inclination"):
        assert trials[name].values == pytest.approx(done[name].values)


@pytest.mark.parametrize(
    ("archive", "is_explained"), [("format2.zip", False), ("learned-791a2af.tar.xz", True)]
)
def test_a_learned_run_is_weighed_again_without_its_networks(
    unpack, no_figures, archive, is_explained
):
    path = unpack(archive)
    before = state()
    found = q2237dask.write_report(path, out="../report")["estimators"]["learned"]
    stored = q2237dask.open_run(path).posteriors["learned"]["estimate"]
    median = float(stored.sel(parameter="disk_radius_cm", statistic="median"))
    assert found["posterior"]["disk_radius_cm"]["median"] == pytest.approx(median)
    assert ("drivers" in found) == is_explained
    assert state() == before


def test_the_features_of_a_learned_posterior_are_named_as_its_release_named_them(unpack):
    """791a2af stored the names and the surprises, which 67f1417's posteriors must be given."""
    store = unpack("learned-791a2af.tar.xz") / "posterior-learned.zarr"
    released = open_dataset(store).attrs
    bare = open_dataset(store).load()
    del bare.attrs["feature_names"], bare.attrs["surprises"]
    write_dataset(store, bare)
    found = q2237dask.open_run(store.parent).posteriors["learned"].attrs
    assert found["feature_names"] == released["feature_names"]
    assert found["surprises"] == pytest.approx(released["surprises"], abs=1e-4)
    assert len(found["feature_percentiles"][0]) == len(found["features"])


@pytest.mark.slow
def test_a_report_leaves_out_the_figures_that_would_need_old_networks(unpack):
    path = unpack("format2.zip")
    q2237dask.write_report(path)
    drawn = {figure.stem for figure in path.glob("figures/*.pdf")}
    assert {"ranks", "typicality", "tracks"} <= drawn
    assert "Structure functions" not in (path / "report.html").read_text(encoding="utf-8")


def test_an_open_run_sees_a_report_that_is_written_later(unpack, no_figures):
    path = unpack("format1.zip")
    run = q2237dask.open_run(path)
    written = q2237dask.write_report(path)
    assert run.summary["sizes"] == written["sizes"]
    assert float(run.posterior["weight"].sum()) == pytest.approx(1)


def test_damage_is_named_in_the_folder_that_the_user_knows(unpack):
    path = unpack("format1.zip")
    (path / "posterior.zarr/weight/0").unlink()
    run = q2237dask.open_run(path)
    with pytest.raises(q2237dask.InputError, match=r"released/posterior\.zarr has chunks that"):
        _ = run.posterior
