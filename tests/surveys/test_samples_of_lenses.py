"""Which of a survey's lenses a population takes, with which x, and what the user is told."""

import json
import shutil

import numpy as np
import pytest

import q2237dask
from q2237dask import InputError
from q2237dask.api.surveys.admission import passed_checks, provenance_of, refuse_repeats
from q2237dask.api.surveys.covariates import covariates_of, measured
from q2237dask.api.surveys.survey_file import read_survey
from q2237dask.config import load_config
from tests.builders import made_up_photometry


def runs_of(survey):
    return [q2237dask.open_run(survey.out / folder) for folder in survey.column("folder")]


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ('lens = "SBS0909"\ndata = "0.csv"', "HE1104 and Again come from the same data"),
        ('lens = "HE1104"\ndata = "3.csv"\nset.data.band = "V"', "Again are the same lens"),
    ],
)
def test_the_same_data_or_lens_twice_is_refused(survey, entry, cause):
    survey.observe(3)
    survey.edit("richness = 7", f'richness = 7\n[[lenses]]\nname = "Again"\n{entry}')
    found = survey.run()
    assert (found["failed"], found["populations"]) == ([], {})
    assert cause in found["refusals"]["half_light_radius_2500_cm"]
    assert cause in (survey.out / "report.html").read_text("utf-8")
    runs = runs_of(survey)
    posteriors = [run.posterior for run in runs]
    reweighted = [q2237dask.posterior(one, sigma_kms=500) for one in posteriors]
    for lenses in (survey.out, runs, posteriors, reweighted):
        with pytest.raises(InputError, match="would count twice"):
            q2237dask.population(lenses)


def test_a_file_with_more_nights_is_the_same_data_and_one_equal_point_is_not():
    config, whole = load_config("demo"), made_up_photometry(epochs=40)

    def compare(*photometry):
        refuse_repeats((str(n), provenance_of(config, one)) for n, one in enumerate(photometry))

    with pytest.raises(InputError, match="the same data"):
        compare(whole, whole.isel(epoch=slice(30)))
    night = whole.isel(epoch=[0])
    compare(night, night.assign(mag=night["mag"] + [0, 0.1, 0.2, 0.3]))


def test_a_run_that_failed_its_checks_is_left_out_however_it_is_given(survey):
    file = survey.out / "lenses/QJ0158/summary.json"
    summary = json.loads(file.read_text())
    summary["estimators"]["pretrained"]["checks_passed"] = False
    file.write_text(json.dumps(summary))
    runs = runs_of(survey)
    posteriors = [run.posterior for run in runs]
    reweighted = [q2237dask.posterior(one, sigma_kms=500) for one in posteriors]
    for lenses in (runs, [run.path for run in runs], posteriors, reweighted):
        found = q2237dask.population(lenses)
        assert found.sizes["lens"] == 2
        assert "as it failed its checks" in found.attrs["warnings"][0]


def test_the_search_passes_only_with_enough_draws_a_good_fit_and_typical_data(tiny_run, tmp_path):
    path = shutil.copytree(tiny_run.path, tmp_path / "run")

    def passes(network_passed=True, **segment):
        run = q2237dask.open_run(path)
        parts = run.summary["estimators"]
        for one in parts["search"]["segments"].values():
            one.update({"effective_draws": 500.0, "best_chi2_dof": 1.0} | segment)
        parts["learned"] = {"checks_passed": network_passed}
        return passed_checks(run)

    assert passes()
    assert not passes(effective_draws=2.0)
    assert not passes(best_chi2_dof=9.0)
    assert not passes(network_passed=False)
    with pytest.raises(InputError, match="as each failed its checks"):
        q2237dask.population([tiny_run, tiny_run.posterior], parameter="disk_radius_cm")


def test_the_mass_that_the_table_shows_is_the_one_that_is_fitted(survey):
    survey.edit("richness = 4.5", "black_hole_mass = 3e7")
    found = survey.run()["populations"]["relation"].sel(lens="QJ0158")
    assert (found["x"], found["x_error"]) == pytest.approx((np.log10(0.03), 0.4))
    again = q2237dask.population(survey.out, "black_hole_mass").sel(lens="QJ0158")
    assert again["x"] == pytest.approx(np.log10(0.03), abs=1e-5)

    survey.save(survey.with_column("black_hole_mass", ["5e8", "3e7", ""]))
    with pytest.raises(InputError, match="HE1104 has black_hole_mass = 5e8 in the table"):
        q2237dask.population(survey.out, "black_hole_mass")
    survey.edit("3e7", "7.5")
    assert "looks like a logarithm" in survey.run()["lenses"][1]["status"]


def test_a_survey_with_nothing_fitted_says_so(survey):
    survey.edit(".csv", ".txt")
    assert set(survey.run()["refusals"].values()) == {"no lens has been fitted"}


def test_a_thin_disk_is_of_one_kind_and_needs_only_a_mass():
    def row(**facts):
        keys = ("black_hole_mass_msun", "luminosity_erg_s", "unlensed_flux_mjy", "unlensed_ab_mag")
        facts = dict.fromkeys([*keys, "eddington_ratio"]) | facts
        config = load_config("demo")
        config = config.model_copy(update={"lens": config.lens.model_copy(update=facts)})
        return {"lens": "a", "status": "done"} | covariates_of(config)

    flux = {"unlensed_flux_mjy": 0.1, "flux_wavelength_angstrom": 8000.0}
    rows = [row(black_hole_mass_msun=1e9, **flux), row(black_hole_mass_msun=1e9), row(**flux)]
    rows.append(row(black_hole_mass_msun=1e8))
    found = measured(rows, "thin_disk", None)
    assert found.name == "thin_disk_from_mass"
    assert found.values - found.values[0] == pytest.approx([0, 0, np.nan, -2 / 3], nan_ok=True)
    assert (found.errors[[0, 1, 3]] > 0.2).all()
    from_flux = measured(rows, "thin_disk_from_flux", None).values
    assert np.isfinite(from_flux).tolist() == [True, False, True, False]


def test_each_lenss_warnings_reach_the_terminal_the_table_and_the_page(survey, capsys):
    survey.observe(1, drift_mag=6.0)
    for _ in ("fitted", "already finished"):
        survey.run(quiet=False)
        warnings = runs_of(survey)[1].summary["warnings"]
        assert warnings
        printed = capsys.readouterr().err
        for warning in warnings:
            assert f"QJ0158: Warning: {warning}" in printed
            assert warning in survey.column("warnings")[1]
            assert warning[:30] in (survey.out / "report.html").read_text("utf-8")
    left_out = q2237dask.population(survey.out).attrs["warnings"][0]
    assert left_out == "Left out: QJ0158, as it failed its checks."


@pytest.mark.parametrize(
    ("text", "profile"),
    [
        ('disks.profile = "p.csv"\n[[lenses]]\nlens = "HE0435"', "p.csv"),
        ('[[lenses]]\nlens = "HE0435"\nset.disks.profile = "sub/p.csv"', "sub/p.csv"),
    ],
)
def test_a_profiles_path_counts_from_the_surveys_file(tmp_path, text, profile):
    (tmp_path / "s.toml").write_text(text)
    [entry] = read_survey(tmp_path / "s.toml").entries
    assert entry.arguments({})["overrides"]["disks.profile"] == str(tmp_path / profile)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_surveys_file_is_read_as_windows_saves_it(tmp_path, encoding):
    text = '[[lenses]]\r\nlens = "HE0435"\r\nname = "Müller"\r\n'
    (tmp_path / "s.toml").write_bytes(text.encode(encoding))
    assert read_survey(tmp_path / "s.toml").entries[0].name == "Müller"
