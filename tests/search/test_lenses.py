"""Lenses other than Q2237+0305: delays, blends, smooth matter, other sources and ready maps."""

import csv

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter, map_coordinates
from scipy.special import j1

import q2237dask
from q2237dask.patterns.formats.gerlumph import write_gerlumph
from q2237dask.patterns.rays.animation import draw_star_fields
from q2237dask.photometry import to_csv
from q2237dask.physics.disk import HALF_LIGHT_RADII
from q2237dask.physics.sources import source_for
from q2237dask.search.fitting.batch import Batch
from q2237dask.search.fitting.goodness_of_fit import chi_square
from q2237dask.search.fitting.problem import Problem
from q2237dask.simulation.fine import simulate_photometry
from q2237dask.simulation.light_curves import as_fitted
from q2237dask.simulation.tracks import follow
from tests.builders import AWKWARD_IMAGES, made_up_photometry, tiny_config

MINIMUM = {"kappa": 0.3, "gamma": 0.3, "position_angle_deg": 10.0}
SADDLE = {"kappa": 0.7, "gamma": 0.6, "position_angle_deg": 200.0}


def test_a_delay_moves_the_source_and_not_the_microlensing(monkeypatch):
    def microlensing(jd):
        return np.outer([0, 0.5], np.sin(jd / 40))

    monkeypatch.setattr(
        "q2237dask.simulation.fine.true_microlensing", lambda c, t, f, jd, *_: microlensing(jd)
    )

    def double(delay_days):
        images = {"A": MINIMUM, "B": SADDLE | {"delay_days": delay_days}}
        return tiny_config(lens__images=images, simulation__cadence_days=3.0)

    def chi2_dof(delay_days, observed_after_days):
        config = double(delay_days)
        segment = Problem.from_photometry(config, as_fitted(config, simulated)).segments[0]
        return (
            chi_square(segment, microlensing(segment.jd + observed_after_days)[None])[0][0]
            / segment.dof
        )

    simulated = simulate_photometry(double(30.0))
    assert chi2_dof(30.0, 30) == pytest.approx(1, abs=0.35)
    assert min(chi2_dof(0.0, 0), chi2_dof(-30.0, -30), chi2_dof(30.0, 0)) > 4


def test_blended_images_add_their_fluxes():
    blend = {"light_curve": "B"}
    config = tiny_config(lens__images={"A": MINIMUM, "B1": SADDLE | blend, "B2": MINIMUM | blend})
    segment = Problem.from_photometry(config, made_up_photometry("AB")).segments[0]
    found = segment.blend(np.array([[0.3], [-0.5], [1.0]]))[:, 0]
    fluxes = np.array([1 / 0.27, 1 / 0.4])
    expected = -2.5 * np.log10(fluxes @ 10 ** (-0.4 * np.array([-0.5, 1.0])) / fluxes.sum())
    assert found == pytest.approx([0.3, expected])


def test_trials_of_a_blend_with_a_delay_can_be_recomputed(awkward_run):
    trials = awkward_run.trials
    assert set(trials["fraction_scale"].values) == {0.3, 1.0}
    for index in (0, trials.sizes["trial"] - 1):
        rebuilt = q2237dask.rebuild_trial(awkward_run, index)
        assert float(rebuilt["chi2"]) == pytest.approx(float(trials["chi2"][index]), rel=1e-3)


@pytest.mark.parametrize("name", ["equal", "power-law", "chabrier", "kroupa"])
def test_stars_hold_their_share_of_the_convergence(name):
    config = tiny_config(
        lens__images={"A": MINIMUM | {"stellar_fraction": 0.4}, "B": SADDLE},
        stars__mass_function=name,
        animation__side_re=100.0,
    )
    stars = draw_star_fields(np.random.default_rng(0), config, 0.5)[1]
    assert np.pi * stars.mass.sum() / (100**2 / 0.27) == pytest.approx(0.7 * 0.5, rel=0.08)
    assert (stars.mass.std() < 1e-9) == (name == "equal")


@pytest.mark.parametrize("profile", ["thin-disk", "gaussian", "uniform"])
def test_every_profile_has_the_same_half_light_radius(profile):
    k = np.linspace(1e-4, 300, 300_000)
    inside = HALF_LIGHT_RADII * np.trapezoid(
        source_for(profile).stored.spectrum(k) * j1(k * HALF_LIGHT_RADII), k
    )
    assert inside == pytest.approx(0.5, abs=0.004)


@pytest.mark.slow
def test_gerlumph_maps_serve_as_static_patterns(tmp_path, client, no_figures):
    rng = np.random.default_rng(0)
    maps = {}
    images = {"A": MINIMUM, "B": SADDLE}
    for name, image in images.items():
        maps[name] = np.exp(30 * gaussian_filter(rng.normal(size=(400, 400)), (40, 25)))
        lens = {key: image[key] for key in ("kappa", "gamma")}
        write_gerlumph(tmp_path / name, maps[name], side_re=25.0, smooth_fraction=0.0, **lens)
    config = tiny_config(
        lens__images={n: one | {"gerlumph_map": str(tmp_path / n)} for n, one in images.items()},
        lens__stellar_dispersion_kms=0.0,
        stars__mean_masses_msun=[1.0, 3.0],
        disks__min_log_area_cm2=31.0,
        disks__max_log_area_cm2=31.2,
        simulation__seed=0,
    )
    data = tmp_path / "curves.csv"
    data.write_text(to_csv(made_up_photometry("AB")))
    run = q2237dask.run(config, out=tmp_path / "run", data=data, cluster=client, quiet=True)
    assert any("patterns are static" in warning for warning in run.summary["warnings"])

    batch = Batch(Problem.from_photometry(config, run.photometry.load()), 0, 0)
    animation = batch.remake(0)
    motion = batch.problem.segments[0].kinematics
    starts_cm = np.full((1, 2, 2), animation.side_cm / 2)
    velocity_kms = np.array([500.0, 100.0])
    [[found]] = follow(animation, motion, [(velocity_kms, starts_cm)])
    side_re = animation.side_cm / batch.einstein_radius_cm
    corner_re = batch._star_stream().random(2) * (25 - side_re)
    track_re = (
        starts_cm[0, 0] + motion.displacement_cm(velocity_kms)[0]
    ) / batch.einstein_radius_cm
    pixels = (corner_re + track_re) * 400 / 25 - 0.5
    expected = -2.5 * np.log10(map_coordinates(maps["A"], pixels.T[::-1], order=3) / 2.5)
    assert found[0] == pytest.approx(expected, abs=0.03)

    with pytest.raises(q2237dask.InputError, match="its map is 25 R_E wide"):
        q2237dask.plan(config, data=data, overrides={"stars.mean_masses_msun": [0.001]})


def test_a_critical_image_is_refused_by_name():
    config = tiny_config(lens__images={"A": MINIMUM, "B": MINIMUM | {"gamma": 0.7}})
    with pytest.raises(q2237dask.InputError, match=r"lens\.images\.B: .*critical"):
        Problem.from_photometry(config, made_up_photometry("AB"))


def test_names_stay_text(awkward_run, tmp_path):
    for page in ((awkward_run.path / "report.html").read_text(), awkward_run._repr_html_()):
        assert "&lt;script&gt;alert(1)&lt;/script&gt;" in page
        assert "<script>alert" not in page
        assert "<b>$x" not in page
        assert "{{7*7}}" in page
    with q2237dask.export(awkward_run.path, "trials", out=tmp_path / "t.csv").open() as file:
        header = next(csv.reader(file))
    assert f"start_x_re_{AWKWARD_IMAGES[0]}" in header
    assert all(cell[0].isalpha() for cell in header)
    assert [path.name for path in awkward_run.path.parent.iterdir()] == ["run"]
    assert not list(awkward_run.path.rglob("*<b>*"))
