"""A survey from a table of images and a table of photometry, and the store that it leaves."""

import shutil
import sqlite3
from contextlib import closing
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from astropy.table import Table
from typer.testing import CliRunner

import q2237dask
from q2237dask import InputError
from q2237dask.api.survey import plan_survey
from q2237dask.api.surveys import work
from q2237dask.api.surveys.survey_file import read_survey
from q2237dask.cli import app
from q2237dask.lenses import completion
from tests.builders import AWKWARD_NAME
from tests.surveys.tables import FILE, Tables, rows_of

SIZE = "half_light_radius_2500_cm"


def _tables(folder):
    """L1 has two bands, L3 has no photometry, and L9 has nothing else."""
    tables = Tables(folder, count=4)
    tables.images["remark"] = f"={AWKWARD_NAME}"
    others = [rows_of("L1", 7, "g", epochs=60), rows_of("L9", 9)]
    tables.curves = pd.concat([tables.curves.query("lens != 'L3'"), *others], ignore_index=True)
    return tables


@pytest.fixture(scope="module", autouse=True)
def _small_chunks_and_no_checks_first():
    """As in a large survey, the workers check the lenses, and the store has several chunks."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("q2237dask.api.surveys.store._LENSES_IN_A_CHUNK", 2)
        patch.setattr("q2237dask.api.survey.MOST_CHECKED_FIRST", 0)
        patch.setattr("q2237dask.api.survey._FEWEST_BATCHES", 2)
        yield


@pytest.fixture(scope="module")
def made(tmp_path_factory, client):
    tables = _tables(tmp_path_factory.mktemp("tables"))
    return tables, q2237dask.survey(tables.write(), out=tables.out, cluster=client, quiet=True)


@pytest.fixture
def tables(made, tmp_path):
    return _tables(shutil.copytree(made[0].folder, tmp_path / "copy"))


@pytest.fixture
def repeat(tables, client, monkeypatch):
    """It repeats the survey with no populations, and returns its rows and what was fitted."""
    monkeypatch.setattr("q2237dask.api.survey._populations", lambda *arguments: ({}, {}))
    monkeypatch.setattr("q2237dask.report.survey._svg", lambda *arguments: "")
    fitted, fit = [], work.fit

    def recorded(lens, *arguments):
        fitted.append(lens.path.name)
        return fit(lens, *arguments)

    def again(**options):
        fitted.clear()
        file = tables.write()
        found = q2237dask.survey(file, out=tables.out, cluster=client, quiet=True, **options)
        return found["lenses"], sorted(fitted)

    monkeypatch.setattr(work, "fit", recorded)
    return again


def test_the_results_are_one_store_that_xarray_opens(made):
    tables, found = made
    assert found["failed"] == ["L3"]
    rows = pd.read_csv(tables.out / "lenses.csv", index_col="lens")
    assert "has no row of this lens" in rows["status"]["L3"]
    assert set(rows["estimator"].dropna()) == {"pretrained"}
    assert rows["nights"][:3].tolist() == [90, 150, 90]
    assert rows["richness"]["L0"] == 1.23456789
    assert rows["remark"]["L0"] == f"'={AWKWARD_NAME}"
    assert not {"lenses", "batches"} & {path.name for path in tables.out.iterdir()}
    page = (tables.out / "report.html").read_text("utf-8")
    assert "L9" in page
    assert "lenses/L0/report.html" not in page
    assert (tables.out / "figures/likelihoods.pdf").exists()

    store = xr.open_zarr(tables.out / "lenses.zarr")
    assert store["lens"].values.tolist() == rows.index.tolist()
    assert store["draws"].chunks[0] == (2, 2)
    medians = store["estimate"].sel(parameter=SIZE, statistic="median").values
    assert medians == pytest.approx(rows[SIZE].values, rel=0.01, nan_ok=True)
    has_slope = store["likelihood"].sel(parameter="size_slope").notnull().any("bin")
    assert has_slope.values.tolist() == [False, True, False, False]
    draws = store["draws"].sel(lens="L0").to_dataset("quantity").compute()
    for name in (SIZE, "mean_mass_msun"):
        median = np.quantile(draws[name], 0.5, weights=draws["weight"], method="inverted_cdf")
        assert np.log10(median / rows[name]["L0"]) == pytest.approx(0, abs=0.05)


def test_a_lenss_run_is_made_when_asked_for_and_agrees_with_its_row(
    made, tables, repeat, no_figures
):
    run = q2237dask.open_run(tables.out / "lenses/L1")
    row = made[1]["lenses"][1]
    size = run.summary["sizes"]["at_2500_angstrom"]["half_light_radius_cm"]
    mass = run.summary["posterior"]["mean_mass_msun"]
    assert (row[SIZE], row[f"{SIZE}_verdict"]) == (size["median"], size["verdict"])
    assert [row["mean_mass_msun_low68"], row["mean_mass_msun_high68"]] == mass["interval68"]
    assert row["checks_passed"] == run.summary["estimators"]["pretrained"]["checks_passed"]
    assert all(warning in row["warnings"] for warning in run.summary["warnings"])
    assert run.config.data.bands == ["r", "g"]
    assert q2237dask.read_photometry(run.config.data.paths, bands="r,g").sizes["epoch"] == 150
    stored = q2237dask.likelihood(tables.out, SIZE).sel(lens="L1")
    assert stored.values == pytest.approx(q2237dask.likelihood(run, SIZE).values, nan_ok=True)
    with pytest.raises(InputError, match="that lens failed"):
        q2237dask.open_run(tables.out / "lenses/L3")

    tables.curves = tables.curves.query("band != 'g'")
    assert repeat()[1] == ["L1"]
    assert q2237dask.open_run(tables.out / "earlier/L1-1").observed.sizes["epoch"] == 150
    assert not (tables.out / "lenses/L1").exists()


def test_the_likelihoods_are_exported_and_give_the_pages_population(made):
    tables, found = made
    curves = q2237dask.likelihood(tables.out, SIZE)
    assert curves["lens"].values.tolist() == ["L0", "L1", "L2"]
    exported = pd.read_csv(tables.out / "likelihoods.csv", index_col="lens")
    assert exported.columns.astype(float).values == pytest.approx(curves[SIZE].values, rel=1e-4)
    passed = curves[curves["checks_passed"]].values
    assert exported.values == pytest.approx(passed, rel=1e-3, nan_ok=True)
    for name in (SIZE, "mean_mass_msun"):
        again = q2237dask.population(tables.out, parameter=name)
        assert again["estimate"].equals(found["populations"][name]["estimate"])
    assert {"echo_days", "season_mag", "constant_flux"} <= set(found["populations"][SIZE])
    with pytest.raises(InputError, match="keeps the likelihoods of"):
        q2237dask.likelihood(tables.out, "cos_inclination")


def test_a_repeat_fits_only_the_lenses_whose_data_or_settings_changed(made, tables, repeat):
    before = made[1]["lenses"]
    draws = xr.open_zarr(tables.out / "lenses.zarr")["draws"].compute()
    tables.curves = tables.curves.sample(frac=1, random_state=0)
    tables.images["richness"] += 1
    rows, fitted = repeat()
    assert fitted == []
    assert [row.get(SIZE) for row in rows] == [row.get(SIZE) for row in before]
    assert rows[0]["richness"] == pytest.approx(2.23456789)

    night = rows_of("L0", 0, span_days=2930.0).tail(2)
    tables.curves = pd.concat([tables.curves, night])
    tables.images.loc[tables.images["lens"] == "L2", "redshift"] = 0.6
    tables.images = tables.images.iloc[[2, 3, 0, 1, 4, 5]]
    rows, fitted = repeat()
    assert fitted == ["L0", "L2"]
    assert [row["nights"] for row in rows] == [150, 91, 90]
    store = xr.open_zarr(tables.out / "lenses.zarr")
    assert store["lens"].values.tolist() == ["L1", "L0", "L2"]
    assert store["draws"].sel(lens="L1").equals(draws.sel(lens="L1"))
    tables.curves = tables.curves.rename(columns={"err": "mag_err"})
    assert repeat()[1] == []
    assert repeat(seed=1)[1] == ["L0", "L1", "L2"]


def test_a_stopped_survey_keeps_its_batches_and_a_damaged_chunk_is_made_again(
    made, tables, repeat, monkeypatch
):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    chunk = tables.out / "lenses.zarr/packed/0.0"
    chunk.write_bytes(bytes(chunk.stat().st_size))
    fit_all = q2237dask.api.survey._fit_all
    with monkeypatch.context() as patch:
        patch.setattr(
            "q2237dask.api.survey._fit_all",
            lambda *arguments: (one or interrupt() for one in [*fit_all(*arguments), None]),
        )
        with pytest.raises(KeyboardInterrupt):
            repeat()
    assert list(tables.out.glob("batches/*.zarr"))
    assert q2237dask.likelihood(tables.out, SIZE).equals(q2237dask.likelihood(made[0].out, SIZE))
    assert repeat() == (made[1]["lenses"], [])
    assert not (tables.out / "batches").exists()


def test_a_macro_model_is_fitted_once(tables, repeat, monkeypatch):
    pytest.importorskip("lenstronomy")
    fits, fit_table = [], completion.fit_table
    monkeypatch.setattr(completion, "fit_table", lambda table: fits.append(1) or fit_table(table))
    images = tables.images[:2].drop(columns=["kappa", "gamma", "position_angle_deg"])
    tables.images = images.assign(east_arcsec=[1.2, -0.6], north_arcsec=[0.3, -0.1])
    whole = tables.curves
    tables.curves = whole.query("image == 'A'")
    assert repeat()[0][0]["status"] != "done"
    for curves in (whole, whole[2:]):
        tables.curves = curves
        rows, fitted = repeat()
        assert (rows[0]["status"], fitted) == ("done", ["L0"])
    assert len(fits) == 1


def test_one_epoch_with_flux_ratios_is_fitted(tables, repeat):
    tables.images = tables.images[:2].assign(
        unmicrolensed_flux=[1.0, 0.7], unmicrolensed_flux_error=0.03
    )
    night = {"lens": "L0", "image": list("ABAB"), "band": list("ggii"), "mjd": 60000.0}
    tables.curves = pd.DataFrame(night | {"mag": [20.0, 20.7, 19.6, 20.2], "mag_err": 0.02})
    [row], _ = repeat()
    assert (row["status"], row["years"]) == ("done", 0)
    draws = xr.open_zarr(tables.out / "lenses.zarr")["draws"]
    assert draws.sel(quantity="dust_mag").notnull().all()


def test_a_large_plan_checks_every_lenss_settings_and_totals_the_disk(tables, monkeypatch):
    monkeypatch.setattr("q2237dask.api.surveys.planning.MOST_CHECKED_FIRST", 0)
    monkeypatch.setattr("q2237dask.api.surveys.planning._CHECKED_IN_FULL", 1)
    found = plan_survey(tables.write())
    assert [one.get("checked") for one in found["lenses"]] == ["in full", *["settings"] * 2, None]
    stored = sum(path.stat().st_size for path in (tables.out / "lenses.zarr").rglob("*"))
    assert 0.5 < found["disk_gib"] * 2**30 / stored < 2
    tables.images.loc[4:5, "source_redshift"] = 0.1
    command = ["survey", str(tables.write()), "--plan", "--out", str(tables.out)]
    result = CliRunner().invoke(app, command)
    assert (result.exit_code, result.stdout.count("would fail")) == (1, 2)
    assert "source_redshift must exceed" in result.stdout
    assert "2 of them are fitted already" in result.stdout


def _to_sqlite(frame, path):
    with closing(sqlite3.connect(path)) as database:
        frame.to_sql("rows", database, index=False)


def _by_astropy(kind, frame, path):
    Table.from_pandas(frame.astype({"lens": object})).write(path, format=kind)


WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "german.csv": lambda frame, path: frame.to_csv(path, index=False, sep=";", decimal=","),
    "csv.gz": lambda frame, path: frame.to_csv(path, index=False),
    "txt": lambda frame, path: frame.to_csv(path, index=False, sep=" ", na_rep="nan"),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "db": _to_sqlite,
    "fits": partial(_by_astropy, "fits"),
    "vot": partial(_by_astropy, "votable"),
    "ecsv": partial(_by_astropy, "ascii.ecsv"),
}


@pytest.mark.parametrize("ending", WRITERS)
def test_both_tables_may_be_in_any_format(tmp_path, ending):
    tables = Tables(tmp_path, count=2)
    tables.images.loc[0, "delay_days"] = np.nan
    wanted = read_survey(tables.write())
    WRITERS[ending](tables.images, tmp_path / f"one.{ending}")
    WRITERS[ending](tables.curves, tmp_path / f"two.{ending}")
    tables.file.write_text(f'[tables]\nlenses = "one.{ending}"\nphotometry = "two.{ending}"')
    found = read_survey(tables.file)
    assert found.entries == wanted.entries
    config = q2237dask.load_config("quick")
    first, second = (one.photometry.rows_of("L1").photometry(config) for one in (found, wanted))
    xr.testing.assert_allclose(first, second)
    assert first["mag"].values.ravel() == pytest.approx(rows_of("L1", 1)["mag"].values)


def test_fluxes_ranges_and_the_catalogues_lenses_are_read(tmp_path):
    tables = Tables(tmp_path, count=1)
    tables.images["delay_range_days"] = [None, "5, 20"]
    tables.images["years"] = 3
    tables.images["seeing"] = [0.7, 0.9]
    tables.images = pd.concat([tables.images, pd.DataFrame({"lens": "HE1104", "image": ["A"]})])
    mag, err = tables.curves.pop("mag"), tables.curves.pop("err")
    tables.curves["flux"] = 10 ** (-0.4 * (mag - 25))
    tables.curves["flux_err"] = tables.curves["flux"] * err * np.log(10) / 2.5
    found = read_survey(tables.write())
    own, known = found.entries
    assert own.arguments({})["overrides"]["lens.images.B.delay_range_days"] == [5, 20]
    assert own.columns == {"richness": 1.23456789, "own_years": 3, "seeing": "A: 0.7; B: 0.9"}
    assert known.arguments({})["lens"] == "HE1104"
    photometry = found.photometry.rows_of("L0").photometry(q2237dask.load_config("quick"))
    assert photometry["mag"].values.ravel() == pytest.approx(mag.values - 25)
    assert photometry["err"].values.ravel() == pytest.approx(err.values)


@pytest.mark.parametrize(
    ("column", "cell", "cause"),
    [
        ("redshift", 0.4, "line 2: redshift is the lens's, and differs between its rows"),
        ("image", "A", "image A has two rows"),
        ("kappa", "high", "lens.images.B.kappa"),
        ("image", "C", "image"),
    ],
)
def test_a_mistake_in_a_lenss_rows_stops_only_that_lens(tmp_path, column, cell, cause):
    tables = Tables(tmp_path, count=2)
    tables.images = tables.images.astype(object)
    tables.images.loc[1, column] = cell
    first, second = plan_survey(tables.write())["lenses"]
    assert cause in first["status"]
    assert second["status"] == "ready"


@pytest.mark.parametrize(
    ("part", "change", "cause"),
    [
        ("images", lambda rows: rows.drop(columns="image"), "needs a column 'image'"),
        ("images", lambda rows: rows.drop(columns="lens"), "column 'lens'"),
        ("images", lambda rows: rows.assign(lens=["L0", ""]), "line 3: the column 'lens' is empty"),
        ("images", lambda rows: rows[:0], "it has no rows"),
        ("curves", lambda rows: rows.drop(columns="lens"), "needs a column 'lens'"),
        ("curves", lambda rows: rows.assign(lens="M"), "has none of the lenses"),
        ("text", lambda text: text.replace("curves", "other"), "there is no file"),
        ("text", lambda text: text.replace("photometry", "data"), "takes two files"),
        ("text", lambda text: f'{text}[[lenses]]\nlens = "HE0435"', "has both"),
        ("text", lambda text: f"{text}[population]\npriors.dust = 1", "priors has 'dust'"),
    ],
)
def test_bad_tables_are_refused_before_anything_is_written(tmp_path, part, change, cause):
    tables = Tables(tmp_path, count=1)
    setattr(tables, part, change(getattr(tables, part)))
    with pytest.raises(InputError, match=cause):
        q2237dask.survey(tables.write(), out=tables.out)
    assert not tables.out.exists()


def test_a_survey_may_have_100_000_entries_and_no_more(tmp_path):
    file, entry = tmp_path / "s.toml", '[[lenses]]\nlens = "HE0435"\n'
    file.write_text(entry * 100_000)
    assert read_survey(file).entries[-1].folder == "lenses/HE0435.100000"
    (tmp_path / "images.csv").write_text("\n".join(["lens", *map(str, range(100_001))]))
    for text in (entry * 100_001, FILE):
        file.write_text(text)
        with pytest.raises(InputError, match="100,001 lenses, and the limit is 100,000"):
            read_survey(file)
