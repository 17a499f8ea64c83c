import sys

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from q2237dask.api.inputs.settings import resolve_lens
from q2237dask.cli.lenses import app
from q2237dask.config import load_config
from q2237dask.config.lens import LocalModel
from q2237dask.errors import InputError
from q2237dask.lenses.catalogue import catalogue, find_lens
from q2237dask.physics.macro import MacroModel

# Beyond these ends, one galaxy in a shear does not fit the positions.
SHORTER_SEQUENCES = {
    "RXJ0911+0551": (0.1, 0.7),
    "H1413+117": (0.3, 0.8),
    "2M1134-2103": (0.1, 0.9),
    "MG0414+0534": (0.2, 1.0),
}


def test_the_facts_are_the_published_ones(shared_data):
    table = pd.read_csv(shared_data / "lenses/images.csv")
    assert list(catalogue())[:10] == list(table["lens"].unique())
    for row in table.itertuples():
        lens = find_lens(row.lens).table
        image = lens["images"][row.image]
        keys = ("redshift", "source_redshift", "ra_deg", "dec_deg")
        published = [row.z_lens, row.z_source, row.ra_deg, row.dec_deg]
        assert [lens[key] for key in keys] == pytest.approx(published, abs=1e-3)
        assert (image["east_arcsec"], image["north_arcsec"]) == (row.east_arcsec, row.north_arcsec)
        if row.lens != "Q2237+0305" and (row.lens, row.image) != ("SDSSJ0924+0219", "C"):
            ours = [image.get("delay_days", np.nan), lens.get("stellar_dispersion_kms", np.nan)]
            np.testing.assert_array_equal(ours, [row.delay_days, row.dispersion_kms])


def test_each_fact_has_a_source():
    for entry in catalogue().values():
        assert {"positions", "redshifts", "delays"} <= set(entry.sources)
        assert ("stellar_dispersion_kms" in entry.table) == ("dispersion" in entry.sources)
        assert ("black_hole_mass_msun" in entry.table) == ("black_hole" in entry.sources)
        assert (entry.published is not None) == ("band" in entry.sources)
        assert bool(entry.fluxes) == ("flux_ratios" in entry.sources)
        assert bool(entry.single_epoch_bands) == ("single_epoch" in entry.sources)
        assert bool(entry.imaging_model) == ("imaging_model" in entry.sources)


@pytest.mark.parametrize("typed", ["HE0435-1223", "he0435", "HE 0435\u22121223", "he04"])
def test_a_name_is_found_in_any_case_or_by_its_start(typed):
    assert find_lens(typed).name == "HE0435-1223"


def test_a_start_that_two_lenses_share_names_neither():
    with pytest.raises(InputError, match=r"could be SDSSJ0924\+0219 or SDSSJ1001"):
        find_lens("SDSS")


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ("HE", "could be HE0435-1223 or HE1104-1805"),
        ("HE0453", "Did you mean HE0435-1223"),
        ("J1131", "could be RXJ1131-1231 or GRALJ1131"),
        ("Q0951", r"Did you mean FBQ0951\+2635"),
        ("", "no lens ''. It has Q2237"),
    ],
)
def test_a_wrong_name_is_offered_the_nearest(typed, message):
    with pytest.raises(InputError, match=message):
        find_lens(typed)


@pytest.mark.parametrize("name", list(catalogue())[1:])
def test_every_model_between_the_ends_keeps_its_parities(name):
    lens = resolve_lens("quick", name, {}).lens
    least, most = SHORTER_SEQUENCES.get(name, (0.1, 1.0))
    assert lens.stellar_mass_fractions == (least, most)
    assert lens.at(0.3).images == lens.images
    fixed = [lens.at(fraction) for fraction in np.linspace(least, most, 61)]
    assert {one.stellar_mass_fractions for one in fixed} == {None}
    for image in lens.images:
        models = [one.images[image] for one in fixed]
        magnifications = np.array([MacroModel(m.kappa, m.gamma).magnification for m in models])
        assert len(set(np.sign(magnifications))) == 1
        assert np.abs(magnifications).max() < 100
        assert np.all(np.diff([model.stellar_fraction for model in models]) > 0)
        assert (models[-1].stellar_fraction == 1) == (most == 1 and lens.second_galaxy is None)


def test_angles_are_interpolated_the_short_way_round():
    one, other = (
        LocalModel(kappa=0.4, gamma=0.3, position_angle_deg=angle, stellar_fraction=1.0)
        for angle in (176.0, 8.0)
    )
    assert one.toward(other, 0.5).position_angle_deg == pytest.approx(2)


def test_a_sequence_that_crosses_a_critical_curve_is_refused():
    config = resolve_lens("quick", "HE0435", {})
    models = config.lens.model_dump()["models"]
    models[3]["images"]["A"]["gamma"] = 0.9
    with pytest.raises(InputError, match="image A crosses a critical curve"):
        load_config(config, overrides={"lens.models": models})


def test_the_catalogue_works_without_lenstronomy(monkeypatch):
    monkeypatch.setitem(sys.modules, "lenstronomy", None)
    assert len(resolve_lens("quick", "HE0435", {}).lens.models) == 10
    with pytest.raises(InputError, match="needs lenstronomy: pip install"):
        resolve_lens("quick", "HE0435", {"lens.effective_radius_arcsec": 0.9})


def test_the_command_lists_every_lens_and_shows_one_with_its_sources():
    listing = CliRunner().invoke(app, []).output
    assert [line.split()[0] for line in listing.splitlines()[1:-2]] == list(catalogue())
    assert listing.count("largely assumed") == 9
    shown = CliRunner().invoke(app, ["sdssj09"]).output
    assert "17.5 +- 3.4" in shown
    assert "0.131 +- 0.0098" in shown
    assert "-334 to -240" in CliRunner().invoke(app, ["J0659"]).output
    assert "Weakly known: the lens's redshift" in CliRunner().invoke(app, ["WG0214"]).output
    assert "delays: Millon et al. (2020)" in shown
