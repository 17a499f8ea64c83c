"""The fit, the drivers, the odds and the fine check, on cases whose answers are known."""

import numpy as np
import pytest

import q2237dask
from q2237dask.model.prior import Prior
from q2237dask.neural.explaining.drivers import find_drivers
from q2237dask.neural.explaining.matching import match_tracks
from q2237dask.neural.explaining.odds import profile_odds
from q2237dask.neural.learned.fine_check import compared, library_bias
from q2237dask.physics.geometry import lens_geometry
from q2237dask.simulation.nights import Nights
from tests.builders import made_up_photometry, tiny_config


@pytest.fixture(scope="module")
def nights():
    config = tiny_config(lens__images__D__delay_days=47.0)
    return Nights.from_photometry(config, made_up_photometry(epochs=120, span_days=2000.0), 40.0)


def test_the_tracks_behind_the_data_are_found_under_a_quasar_and_offsets(nights):
    rng = np.random.default_rng(0)
    tracks = rng.normal(0, 0.04, (300, 4, nights.nodes[0].size)).cumsum(axis=2)
    true = [7, 201, 55, 120]
    mag = nights.to_points @ tracks[true, range(4)].ravel()
    mag += 19 + 0.3 * np.sin(nights.source_jd / 83) + np.array([0.2, -0.5, 0, 0.4])[nights.curve]
    matches = match_tracks(nights, mag + rng.normal(0, nights.error_mag), tracks, 1.0)
    assert matches.chosen[0].tolist() == true


def test_an_answer_is_traced_to_the_image_and_season_with_the_event(nights):
    rng = np.random.default_rng(1)
    days = nights.jd - nights.jd.min()
    event = -0.9 * np.exp(-(((days - 930) / 60) ** 2)) * (nights.curve == 2)
    mag = 19 + 0.1 * np.sin(nights.source_jd / 83) + event + rng.normal(0, nights.error_mag)

    def posteriors(versions):
        for curves in versions.T.reshape(versions.shape[1], -1, 4):
            peak = np.ptp(curves[:, 1:3] - curves[:, :1], axis=0).max()
            yield {"disk_radius_cm": 1e15 / peak * np.array([0.9, 1, 1.1])}

    found = find_drivers(posteriors, nights, mag, list("ABCD"))
    shifts = found["drivers"]["disk_radius_cm"]
    seasons = found["drivers_by_season"]["disk_radius_cm"]["C"]
    assert shifts["C"] > 0.3 > 0.05 > max(abs(shifts[name]) for name in "ABD")
    first, last = max(seasons, key=seasons.get).split("/")
    assert first < "2012-01-04" < last


def test_the_odds_are_the_ratio_of_the_two_evidences():
    config = tiny_config(disks__profile="core-halo")
    rng = np.random.default_rng(2)
    prior = Prior(config, lens_geometry(config.lens, config.cosmology))
    truths = rng.random((2000, len(prior.varied)))
    column = prior.varied.index("core_share")
    own = rng.random((200_000, len(prior.varied)))
    own[:, column] **= 0.5  # a likelihood in proportion to the share: means of 1/2 and 1/20
    found = profile_odds(prior, own, truths, lambda rows: truths[rows, None].repeat(500, axis=1))[
        "profile_odds"
    ]
    assert (found["odds"], found["prefers"]) == (pytest.approx(10, rel=0.07), "this profile")
    assert found["simulations"]["thin_disks"]["prefer_a_thin_disk"] == 1
    assert (
        profile_odds(
            Prior(tiny_config(), lens_geometry(config.lens, config.cosmology)), own, truths, None
        )
        == {}
    )


@pytest.mark.parametrize(("shift", "biased"), [(0.0, False), (-0.3, True)])
def test_a_shift_on_fine_simulations_fails_the_run(shift, biased):
    medians = np.random.default_rng(3).normal([shift, 0, 0], 0.2, (32, 3))
    found, failures = library_bias({"size_slope": np.array([compared(m, 0.3) for m in medians])})
    assert found["size_slope"]["biased"] == biased
    assert ["too low" in one for one in failures] == ([True] if biased else [])


def test_rare_quiet_curves_do_not_pass_for_a_bias():
    rng = np.random.default_rng(0)
    shape = (1500, 16, 3)
    medians = rng.normal(0, 0.1, shape) + (rng.random(shape) < 0.1) * rng.uniform(0.4, 1.3, shape)
    rows = np.array([[compared(one, 0.1) for one in run] for run in medians])
    alarms = [
        sum(bool(library_bias({"disk_radius_cm": run})[1]) for run in runs)
        for runs in (rows, rows[..., :2])  # the second judges by the shifts' own scatter alone
    ]
    assert alarms[0] < 0.004 * len(rows) < alarms[1]


def test_a_run_shows_its_fit_its_drivers_and_its_fine_check(learned_run):
    part = learned_run.summary["estimators"]["learned"]
    page = (learned_run.path / "report.html").read_text("utf-8")
    assert set(part["drivers"]["disk_radius_cm"]) == set("ABCD")
    check = part["fine_check"]["disk_radius_cm"]
    assert check["truths"] == 8
    assert 0 < check["error"] < 0.3
    assert abs(check["shift"]) < 4 * check["error"]
    assert all(
        words in page for words in ("follows the data", "What does it rest on", "library bias")
    )
    assert len(q2237dask.plot(learned_run, "structure_functions").child_axes) == 4
