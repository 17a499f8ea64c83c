"""A library is made once, read by any run of its lens, and never trusted when damaged."""

import errno
import json
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace
from zipfile import ZipFile

import numpy as np
import pytest
import xarray as xr
from distributed import get_task_stream
from zarr.storage import ZipStore

import q2237dask
from q2237dask import InputError
from q2237dask.api.inputs.job import Job
from q2237dask.model.prior import Prior
from q2237dask.patterns.library.field_resolution import FieldResolution, Place
from q2237dask.patterns.library.record import LibraryUse, bank_of
from q2237dask.patterns.library.spec import FieldSpec
from q2237dask.photometry import to_csv
from q2237dask.physics.geometry import lens_geometry
from q2237dask.simulation.fine import nights_to_simulate
from q2237dask.store.run_folder import RunFolder
from tests.builders import PAPER_DISKS, made_up_photometry, same_trials, tiny_config

pytestmark = pytest.mark.usefixtures("no_figures")


@pytest.fixture(scope="module")
def search(tiny_run, client):
    def run(out, patterns, data=None, **changes):
        config = tiny_config(library__serves_search=None, **changes)
        options = {"data": data or tiny_run.config.data.paths, "cluster": client, "quiet": True}
        return q2237dask.run(config, out=out, patterns=patterns, **options)

    return run


@pytest.fixture(scope="module")
def first(search, tmp_path_factory):
    folder = tmp_path_factory.mktemp("library")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("q2237dask.report.page.render_page", lambda *arguments: "")
        return search(folder / "run", folder / "patterns")


@pytest.fixture
def library(first, tmp_path):
    return Path(shutil.copytree(first.config.library.path, tmp_path / "patterns"))


@pytest.fixture
def no_shooting(monkeypatch):
    def refuse(spec):
        raise AssertionError(f"{spec.place} was shot")

    monkeypatch.setattr(FieldSpec, "shoot", refuse)


def test_plain_xarray_opens_a_field_with_coordinates_and_units(first):
    bank = bank_of(RunFolder(first.path))
    spec = bank.spec(bank.place_of_batch(1))
    trees = []
    for image in spec.images:
        with ZipStore(bank.folder.image_path(spec, image)) as store:
            trees.append(xr.open_datatree(store, engine="zarr").load())
    assert [tree.attrs["kappa"] for tree in trees] == [
        image.kappa for image in first.config.lens.images.values()
    ]
    for number, made in enumerate(spec.convolve(spec.shoot())):
        stored = xr.concat([tree[f"rung{number}"]["microlensing_mag"] for tree in trees], "image")
        assert stored.dims == ("image", "epoch", "pixel_x", "pixel_y")
        assert (stored.encoding["dtype"], stored.attrs["units"]) == (np.uint16, "mag")
        assert (stored["x_re"].attrs["units"], stored["travel_re"].attrs["units"]) == ("R_E", "R_E")
        assert stored["image"].values.tolist() == list("ABCD")
        expected = (made.codes.swapaxes(2, 3) - 32768.0) * made.step_mag
        assert np.abs(stored.values - expected).max() < 1e-4


@pytest.mark.usefixtures("no_shooting")
@pytest.mark.slow
def test_other_photometry_seeds_and_priors_only_read(search, library, tmp_path):
    data = tmp_path / "other.csv"
    data.write_text(to_csv(made_up_photometry(seed=5, epochs=23, span_days=1013.0)))
    changes = {"seed": 3, "prior__lens_velocity_kms": 300.0, "stars__mean_masses_msun": [0.12, 0.9]}
    run = search(tmp_path / "run", library, data, **changes)
    assert np.isfinite(run.trials["chi2"]).all()
    assert len(list(library.glob("shelf_*"))) == 1


@pytest.mark.slow
def test_it_grows_and_no_pattern_moves(first, search, library, tmp_path, client):
    before = {path: path.stat().st_mtime_ns for path in library.glob("*/*.zarr.zip")}
    options = {"data": first.config.data.paths, "patterns": library, "workers": 1}
    planned = q2237dask.plan(tiny_config(search__batches=8, library__serves_search=None), **options)
    assert (planned["library"]["fields_present"], planned["library"]["fields"]) == (4, 8)
    files = len(list(library.glob("shelf_*/**/*")))
    with get_task_stream(client) as stream:
        run = search(tmp_path / "run", library, search__batches=8)
    assert len(list(library.glob("shelf_*/**/*"))) - files == planned["library"]["added_files"]
    after = {path: path.stat().st_mtime_ns for path in library.glob("*/*.zarr.zip")}
    assert before.items() < after.items()
    stages = [one["key"][0].split("-")[0] for one in stream.data]
    assert [stages.count(name) for name in ("shoot", "read", "search_field")] == [4, 4, 8]
    assert {step["action"] for one in stream.data for step in one["startstops"]} == {"compute"}
    count = first.trials.sizes["trial"]
    assert (run.trials["chi2"].values[:count] == first.trials["chi2"].values).all()


@pytest.mark.parametrize(
    ("key", "value"),
    [("kappa", 0.31), ("gamma", 0.43), ("stellar_fraction", 0.6), ("position_angle_deg", 17.0)],
)
def test_another_model_of_one_image_is_never_read_from_the_old_one(first, key, value):
    config = q2237dask.load_config(first.config, overrides={f"lens.images.B.{key}": value})
    bank = LibraryUse.read(first.path).bank(config, first.path)
    assert {spec.images for spec in bank.missing(bank.search_places()).values()} == {(1,)}


@pytest.mark.slow
def test_another_model_of_one_image_remakes_that_image_alone(first, search, library, tmp_path):
    before = {path: path.stat().st_mtime_ns for path in library.glob("*/*.zarr.zip")}
    run = search(tmp_path / "run", library, lens__images__B__kappa=0.31)
    after = {path: path.stat().st_mtime_ns for path in library.glob("*/*.zarr.zip")}
    assert before.items() < after.items()
    assert [path.name.split("_")[2] for path in after.keys() - before.keys()] == ["image1"] * 4
    bank = bank_of(RunFolder(run.path))
    old = bank_of(RunFolder(first.path))
    place = bank.place_of_batch(1)
    spec = bank.spec(place)
    codes = bank.field(place).animations[1].codes
    assert (codes == spec.convolve(spec.shoot())[1].codes).all()
    same = (codes == old.field(place).animations[1].codes).all(axis=(1, 2, 3))
    assert same.tolist() == [True, False, True, True]


def test_images_of_one_model_have_different_stars(first):
    twin = first.config.lens.images["A"].model_dump(include={"kappa", "gamma", "stellar_fraction"})
    changes = {f"lens.images.B.{key}": value for key, value in twin.items()}
    config = q2237dask.load_config(first.config, overrides=changes)
    one, other, *_ = LibraryUse.read(first.path).bank(config, first.path).spec(Place(0, 0)).stars(0)
    assert not np.intersect1d(one.x, other.x).size


def test_wider_windows_get_a_resolution_of_their_own_which_serves_narrow_needs_too():
    def spec(**changes):
        config = q2237dask.load_config("quick", overrides=PAPER_DISKS | changes)
        geometry = lens_geometry(config.lens, config.cosmology)
        resolution = FieldResolution.needed(config, geometry, 4000.0, 1900.0)
        return FieldSpec(config, Prior(config, geometry), resolution, Place(1, 0))

    narrow = spec()
    wide = spec(**{"library.window_pixels": 320})
    assert narrow.views[0].pixels < 200 < 320 <= wide.views[0].pixels
    assert wide.resolution.serves(narrow.resolution)
    assert not narrow.resolution.serves(wide.resolution)


def test_the_search_alone_is_not_given_narrow_windows_unasked(tmp_path):
    config = q2237dask.load_config("quick", overrides={"estimator": "search"})
    nights = nights_to_simulate(config, None)
    bank = Job.of(config, nights, tmp_path / "run", insist=True).bank
    assert bank is None or bank.resolution.window_pixels == config.animation.window_pixels
    asked = q2237dask.load_config(config, overrides={"library.path": str(tmp_path / "patterns")})
    assert Job.of(asked, nights, tmp_path / "run", insist=True).bank.resolution.window_pixels == 320
    narrow = q2237dask.load_config(asked, overrides={"library.window_pixels": 128})
    assert "blunter" in Job.of(narrow, nights, tmp_path / "run", insist=True).notes[0]


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    with ZipFile(path) as archive:
        chunk = archive.read("rung1/microlensing_mag/0.0.0.0")
    content[content.index(chunk) + len(chunk) // 2] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize("damage", [os.remove, lambda path: os.truncate(path, 0), flip_a_bit])
def test_a_damaged_chunk_is_made_again(first, library, damage):
    config = q2237dask.load_config(first.config, overrides={"library.path": str(library)})
    bank = LibraryUse.read(first.path).bank(config, first.path)
    place = bank.place_of_batch(0)
    sound = bank.field(place)
    file = bank.folder.image_path(bank.spec(place), 2)
    content = file.read_bytes()
    damage(file)
    assert (bank.field(place).animations[1].codes == sound.animations[1].codes).all()
    assert file.read_bytes() == content


@pytest.mark.slow
def test_a_full_disk_leaves_no_field_and_two_runs_then_share_the_library(
    first, search, tmp_path, monkeypatch
):
    write = ZipFile.writestr
    library = tmp_path / "patterns"

    def fill_up(archive, entry, content):
        if entry.filename.endswith("rung1/microlensing_mag/0.0.0.0"):
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(archive, entry, content)

    with monkeypatch.context() as patch:
        patch.setattr(ZipFile, "writestr", fill_up)
        with pytest.raises(OSError, match="No space left"):
            search(tmp_path / "one", library)
    assert not list(library.glob("*/[!.]*.zarr*"))
    with ThreadPoolExecutor(2) as pool:
        runs = list(pool.map(search, [tmp_path / "one", tmp_path / "two"], [library] * 2))
    assert all(same_trials(run, first) for run in runs)


@pytest.mark.slow
def test_a_read_only_library_that_lacks_a_field_goes_without_it(
    first, search, library, tmp_path, monkeypatch
):
    lacking = next(library.glob("shelf_*/class*"))
    lacking.unlink()
    # Root may write anywhere, so permissions cannot show this.
    monkeypatch.setattr(
        os, "access", lambda path, mode, **_: not Path(path).is_relative_to(library)
    )
    assert same_trials(search(tmp_path / "run", library), first)
    assert not lacking.exists()


def test_results_outlive_the_library(first, tmp_path):
    run = Path(shutil.copytree(first.path, tmp_path / "run"))
    settings = (run / "config.toml").read_text()
    (run / "config.toml").write_text(
        settings.replace(first.config.library.path, str(tmp_path / "gone"))
    )
    opened = q2237dask.open_run(run)
    assert q2237dask.write_report(run)["posterior"] == first.summary["posterior"]
    rebuilt = q2237dask.rebuild_trial(opened, 37)
    assert float(rebuilt["chi2"]) == pytest.approx(float(opened.trials["chi2"][37]), rel=1e-3)
    assert not (tmp_path / "gone").exists()


@pytest.mark.slow
def test_a_field_that_two_runs_use_counts_once(first, search, library, tmp_path):
    other = search(tmp_path / "run", library, seed=1)
    merged = q2237dask.merge_trials([first, other])
    assert (np.unique(merged["draw_batch"]).size, np.unique(merged["draw_field"]).size) == (8, 4)
    assert q2237dask.posterior(merged, rescale=1e5, resamples=0)["effective_draws"].max() <= 4


@pytest.mark.usefixtures("no_shooting")
def test_the_wrong_library_is_refused_before_any_work(search, library, tmp_path, monkeypatch):
    out = tmp_path / "run"
    with pytest.raises(InputError, match=r"library of Q2237.*run of Other.*mass_range was"):
        search(out, library, lens__name="Other", stars__mass_range=7.0)
    with pytest.raises(InputError, match=r"disks\.profile was thin-disk and is now gaussian"):
        search(out, library, disks__profile="gaussian")
    with pytest.raises(InputError, match="holds no library"):
        search(out, library / next(library.glob("shelf_*")).name)
    with monkeypatch.context() as patch:
        patch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=1000))
        with pytest.raises(InputError, match="the library needs"):
            search(out, tmp_path / "new")
    manifest = json.loads((library / "library.json").read_text())
    (library / "library.json").write_text(json.dumps(manifest | {"library_version": 99}))
    with pytest.raises(InputError, match="library of format 99"):
        search(out, library)
    assert not out.exists()
