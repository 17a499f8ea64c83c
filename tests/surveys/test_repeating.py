"""A survey that is repeated, stopped, damaged or given new data loses nothing."""

import errno
import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import q2237dask
from q2237dask import InputError
from q2237dask.api.surveys import work
from q2237dask.neural.pretrained.weights import SHIPPED

SIZE = "half_light_radius_2500_cm"
# How a table is saved, and the decimal mark of its numbers.
SPREADSHEETS = {
    "as it was": ({}, "."),
    "Excel": ({"encoding": "utf-8-sig"}, "."),
    "Excel in German": ({"encoding": "cp1252", "delimiter": ";"}, ","),
    "Excel's Unicode text": ({"encoding": "utf-16", "delimiter": "\t"}, ","),
    "LibreOffice in French": ({}, ","),
    "with its separator named": ({"first_line": "sep=;\r\n", "delimiter": ";"}, "."),
    "an old Macintosh": ({"lineterminator": "\r"}, "."),
}


@pytest.fixture
def fitted(monkeypatch):
    """The folders of the lenses that are fitted from now on."""
    names, carry_out = [], work.carry_out

    def recorded(job, *arguments, **options):
        names.append(job.path.name)
        return carry_out(job, *arguments, **options)

    monkeypatch.setattr(work, "carry_out", recorded)
    return names


@pytest.mark.parametrize("spreadsheet", SPREADSHEETS)
def test_the_users_columns_are_fitted_and_kept_however_they_were_saved(survey, spreadsheet, fitted):
    options, mark = SPREADSHEETS[spreadsheet]
    before, notes = survey.rows(), ['Müller; "odd", twice', "", "=A1"]
    rows = survey.with_column("colour", ["0.25", "-1.5", "2"])
    for row, note in zip(rows, notes, strict=True):
        numbers = {key: cell for key, cell in row.items() if re.fullmatch(r"[-+\d.e]+", cell)}
        row |= {key: cell.replace(".", mark) for key, cell in numbers.items()} | {"note": note}
    survey.save(rows, **options)
    found = q2237dask.population(survey.out, "colour", "richness")
    assert found["x"].values.tolist() == [0.25, -1.5, 2]
    assert found["x_error"].values.tolist() == [1.23457, 4.5, 7]

    survey.edit('data.band = "R"', 'data.band = "R"\npopulation.x = "colour"')
    assert survey.run()["populations"]["relation"]["x"].values.tolist() == [0.25, -1.5, 2]
    assert survey.column("note") == notes
    assert [{key: row[key] for key in before[0]} for row in survey.rows()] == before
    assert fitted == []


def test_numbers_that_a_spreadsheet_has_misread_are_refused(survey):
    survey.save(survey.with_column("richness", ["123.457", "4.5", "7"]), delimiter=";")
    with pytest.raises(InputError, match=r"richness = 123.457 for HE1104, where .* wrote 1.23457"):
        q2237dask.population(survey.out, "richness")
    survey.run()
    survey.save(survey.with_column("stars", ["900", "1,200", "3"]))
    with pytest.raises(InputError, match="stars of QJ0158 must be a number"):
        q2237dask.population(survey.out, "stars")


def test_cells_stay_with_their_lens_and_those_of_a_removed_entry_are_kept(survey):
    survey.save(survey.with_column("note", ["first", "second", "third"])[::-1])
    survey.run()
    survey.edit('[[lenses]]\nlens = "QJ0158"\ndata = "1.csv"\nrichness = 4.5\n', "")
    survey.edit("richness = 7", "")
    survey.run()
    assert survey.column("note") == ["first", "third"]
    assert survey.column("richness") == ["1.23457", ""]
    assert "second" in (survey.out / "earlier/lenses-2.csv").read_text()


@pytest.mark.parametrize("step", ["check", "fit"])
def test_stopping_early_keeps_the_finished_rows(survey, monkeypatch, step):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    before = survey.rows()
    survey.observe(0, epochs=95)
    stopped = {"check": "surveys.work.check", "fit": "survey.run_apart"}[step]
    monkeypatch.setattr(f"q2237dask.api.{stopped}", interrupt)
    with pytest.raises(KeyboardInterrupt):
        survey.run()
    assert survey.rows()[1:] == before[1:]
    assert survey.column("status")[0] == {"check": "done", "fit": "not fitted yet"}[step]


def test_new_nights_or_priors_refit_that_lens_and_keep_its_earlier_run(survey, fitted):
    before = survey.rows()
    survey.observe(0, epochs=100, span_days=3200.0)
    survey.edit("richness = 7", 'richness = 7\nset."stars.mean_masses_msun" = [0.3]')
    assert survey.run()["failed"] == []
    assert sorted(fitted) == ["FBQ0951", "HE1104"]
    assert survey.column("nights") == ["100", "90", "90"]
    assert survey.rows()[1] == before[1]
    assert q2237dask.open_run(survey.out / "earlier/HE1104-1").observed.sizes["epoch"] == 90


def test_repeating_a_survey_of_an_earlier_release_loses_nothing(tmp_path, client, monkeypatch):
    def contents(folder):
        files = (path for path in folder.rglob("*") if path.is_file())
        return {path.relative_to(folder): path.read_bytes() for path in files}

    monkeypatch.setattr("q2237dask.report.survey._svg", lambda *arguments: "")
    archive = Path(__file__).parents[1] / "store/survey-791a2af.tar.xz"
    shutil.unpack_archive(archive, tmp_path, filter="data")
    out, names = tmp_path / "survey", ["HE0435", "HE1104"]
    runs = {name: contents(out / "lenses" / name) for name in names}
    table = (out / "lenses.csv").read_bytes()
    assert "unmicrolensed_share" in q2237dask.population(out)

    options = {"cluster": client, "figures": False, "quiet": True}
    found = q2237dask.survey(tmp_path / "lenses.toml", out=out, **options)
    assert found["failed"] == ["RXJ1131"]
    assert found["lenses"][0]["richness"] == 12
    assert (out / "earlier/lenses-1.csv").read_bytes() == table
    for name in names:
        assert contents(out / f"earlier/{name}-1") == runs[name]
    assert q2237dask.population([out / f"earlier/{name}-1" for name in names]).sizes["lens"] == 2
    # That release took the catalogue's band for any file. Now the user is asked to name it.
    assert "Name the band, as data.band" in found["refusals"][SIZE]
    found = q2237dask.survey(
        tmp_path / "lenses.toml", out=out, overrides={"data.band": "R"}, **options
    )
    assert found["populations"][SIZE]["lens"].values.tolist() == names
    assert contents(out / "earlier/HE0435-1") == runs["HE0435"]


def test_a_slope_in_the_surveys_file_is_fixed(survey):
    survey.edit('data.band = "R"', 'data.band = "R"\npopulation.slope = 0.67')
    assert set(survey.run()["populations"]["relation"]["slope"].values) == {0.67}
    assert "fixed at 0.67" in (survey.out / "report.html").read_text("utf-8")


def test_a_mistake_in_an_entry_leaves_its_run_in_place(survey, fitted):
    before = survey.rows()
    survey.edit('"1.csv"', '"l.csv"')
    assert survey.run()["failed"] == ["QJ0158"]
    survey.edit('"l.csv"', '"1.csv"')
    survey.run()
    assert (survey.rows(), fitted) == (before, [])


@pytest.mark.parametrize(
    "damaged",
    ["posterior.zarr/weight/0", "summary.json", "run.json"],
)
def test_a_damaged_lens_is_fitted_again(survey, fitted, damaged):
    before, file = survey.rows(), survey.out / "lenses/QJ0158" / damaged
    file.write_bytes(bytes(file.stat().st_size))
    survey.run()
    assert (survey.rows(), fitted) == (before, ["QJ0158"])


def test_a_passing_file_error_is_tried_again(survey, monkeypatch):
    before, replace = survey.rows(), os.replace
    failing = {"posterior.zarr", "lenses.csv", "lenses.tex"}

    def fail_once(source, target):
        name = Path(target).name
        if name in failing:
            failing.remove(name)
            raise OSError(errno.ESTALE, "Stale file handle")
        replace(source, target)

    shutil.rmtree(survey.out / "lenses/QJ0158")
    monkeypatch.setattr("q2237dask.cluster.retries._PAUSES_SECONDS", (0, 0))
    monkeypatch.setattr(os, "replace", fail_once)
    survey.run()
    assert (survey.rows(), failing) == (before, set())


def test_new_weights_under_the_same_name_refit_every_lens(survey, monkeypatch):
    with np.load(SHIPPED) as shipped:
        np.savez(survey.folder / "new.npz", **shipped, remark="trained again")
    monkeypatch.setattr("q2237dask.neural.pretrained.weights.SHIPPED", survey.folder / "new.npz")

    def weights():
        runs = map(q2237dask.open_run, (survey.out / "lenses").iterdir())
        return {run.posterior.attrs["weights"] for run in runs}

    before = weights()
    assert survey.run()["failed"] == []
    assert len(weights()) == 1
    assert weights() != before


def _kill_the_worker_of_the_first(survey, number, lenses, figures):
    if any(lens.path.name == "HE1104" for lens in lenses):
        os._exit(1)
    return work.do_batch(survey, number, lenses, figures)


@pytest.mark.slow
def test_a_lens_that_kills_its_worker_stops_no_other(survey, monkeypatch):
    before = survey.rows()
    shutil.rmtree(survey.out / "lenses")
    monkeypatch.setattr("q2237dask.api.survey._FEWEST_BATCHES", 1)
    monkeypatch.setattr(work, "do_batch", _kill_the_worker_of_the_first)
    assert survey.run(cluster=None, workers=1)["failed"] == ["HE1104"]
    assert "every worker that tried it died" in survey.column("status")[0]
    assert survey.column(SIZE)[1:] == [row[SIZE] for row in before[1:]]
