import pytest

from q2237dask.api.init import write_config
from q2237dask.api.inputs.settings import resolve_config, resolve_lens
from q2237dask.config import load_config, to_toml
from q2237dask.errors import InputError
from q2237dask.lenses.priors import star_counts

POSITIONS = """
extends = "demo"
[lens]
name = "Mine"
redshift = 0.317
source_redshift = 1.29
ra_deg = 29.6727
dec_deg = -43.4178
images.A = { east_arcsec = 0.78, north_arcsec = 0.234 }
images.B = { east_arcsec = -0.376, north_arcsec = -0.164, delay_days = 22.7 }
"""


@pytest.fixture
def file(tmp_path):
    def write(text, name="mine.toml"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


def lens_bound(config):
    tables = ("segments", "data", "prior", "stars", "disks")
    return [getattr(config, name) for name in tables] + [config.animation.resolved_radius_cm]


def test_the_presets_lens_is_taken_as_it_is_written():
    assert resolve_lens("quick", None, {}) == load_config("quick")


def test_every_lens_has_one_range_of_sizes():
    for name in ("Q2237", "RXJ1131", "Q0957"):
        assert resolve_lens("quick", name, {}).disks == load_config("quick").disks


def test_a_lens_does_not_override_the_estimator_in_the_users_file(file):
    own = file('extends = "quick"\nestimator = "learned"')
    assert resolve_config(own, None, None, None, lens="HE0435").estimator == "learned"
    assert resolve_config("quick", None, None, None, lens="HE0435").estimator == "pretrained"


def test_a_preset_gives_its_budget_and_nothing_of_q2237(file):
    config = resolve_lens("laptop", "HE0435", {})
    assert config.search == load_config("laptop").search
    assert (config.segments, config.data.credit) == ({}, None)
    assert (config.prior.lens_velocity_kms, config.prior.source_velocity_kms) == (289, 230)
    assert config.lens.stellar_dispersion_kms == 226.6
    # Nor does it matter how the preset, or another lens's settings, arrive.
    written_out = file(to_toml(load_config("quick")))
    for other in ("demo", load_config("paper"), written_out, resolve_lens("quick", "RXJ1131", {})):
        assert lens_bound(resolve_lens(other, "HE0435", {})) == lens_bound(config)


def test_q2237_keeps_the_papers_model_dispersion_and_rotation():
    config, paper = resolve_lens("quick", "q2237", {}), load_config("quick")
    assert (config.prior, config.segments) == (paper.prior, {})
    assert (config.lens.stellar_dispersion_kms, config.lens.models) == (170, [])
    keys = {"kappa", "gamma", "position_angle_deg", "rotation_kms", "rotation_angle_deg"}
    for name, image in config.lens.images.items():
        assert image.model_dump(include=keys) == paper.lens.images[name].model_dump(include=keys)


def test_a_missing_dispersion_is_an_isothermal_spheres():
    # 1.6 arcsec = 4 pi (sigma / c)^2 x 0.54
    assert resolve_lens("quick", "HE1104", {}).lens.stellar_dispersion_kms == pytest.approx(
        321, abs=3
    )
    with pytest.raises(InputError, match="which no galaxy has"):
        resolve_lens("quick", "HE1104", {"lens.source_redshift": 0.74})


def test_a_sparse_image_widens_the_patterns():
    config = resolve_lens("quick", "FBQ0951", {})
    assert (
        min(star_counts(config.lens, 20))
        < 15
        <= min(star_counts(config.lens, config.animation.side_re))
    )


def test_the_users_own_settings_win_even_where_they_equal_the_presets(file):
    file('extends = "quick"\nprior.lens_velocity_kms = 327', "base.toml")
    mine = file(
        'extends = "base.toml"\nsegments.early = { start_jd = 2453000, end_jd = 2455000 }\n'
        'data.credit = "Us"\n'
        "[lens]\nblack_hole_mass_msun = 5e8\nimages.B.delay_days = 8"
    )
    overrides = {"stars.mean_masses_msun": [0.3], "lens.stellar_dispersion_kms": 200}
    config = resolve_lens(mine, "HE0435", overrides)
    assert (config.prior.lens_velocity_kms, config.data.credit) == (327, "Us")
    assert (list(config.segments), config.stars.mean_masses_msun) == (["early"], [0.3])
    assert (config.lens.black_hole_mass_msun, config.lens.stellar_dispersion_kms) == (5e8, 200)
    assert [image.delay_days for image in config.lens.images.values()] == [0, 8, 0.8, 13.8]


def test_a_fraction_fixes_one_model_before_or_after_resolving(file):
    free = resolve_lens("quick", "HE0435", {})
    fixed = resolve_lens("quick", "HE0435", {"lens.stellar_mass_fraction": 0.45})
    assert fixed.lens == free.lens.at(0.45)
    assert resolve_lens(free, None, {"lens.stellar_mass_fraction": 0.45}) == fixed
    assert resolve_lens(file(to_toml(fixed)), None, {}) == fixed
    for settled in (fixed, "quick"):
        with pytest.raises(InputError, match="has one model here"):
            resolve_lens(settled, None, {"lens.stellar_mass_fraction": 0.6})
    with pytest.raises(InputError, match="fitted already"):
        resolve_lens(free, None, {"lens.images.A.kappa": 0.5})


def test_a_file_of_positions_derives_what_the_catalogue_does_and_is_fitted_once(file, monkeypatch):
    pytest.importorskip("lenstronomy")
    config, known = resolve_lens(file(POSITIONS), None, {}), resolve_lens("quick", "QJ0158", {})
    assert lens_bound(config) == lens_bound(known)
    assert config.lens.images["B"].kappa == pytest.approx(known.lens.images["B"].kappa, abs=1e-3)
    monkeypatch.delattr("q2237dask.lenses.completion.fit_table")
    assert resolve_lens(file(to_toml(config)), None, {}) == config
    assert resolve_lens(file(to_toml(known)), "QJ0158", {}) == known


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("lens.source_redshift", 0.2, "source_redshift must exceed redshift"),
        ("lens.stellar_mass_fraction", 0.05, "must be from 0.1 to 1"),
        ("lens.images.E.delay_days", 3, "has the images A, B, C, D"),
        ("lens.images.A.stellar_fraction", 0.2, "belongs to a macro model"),
        ("lens.images.A.kappa", 0.4, "lens.images.B.kappa: this key is required"),
        ("lens.images.D.delay_days", -40, "An image that trails has a positive delay"),
        ("lens.images.A.east_arcsec", "?", "lens.images.A.east_arcsec"),
        ("lens.unlensed_ab_mag", 20, "flux_wavelength_angstrom goes with"),
    ],
)
def test_a_mistake_is_named(key, value, message):
    with pytest.raises(InputError, match=message):
        resolve_lens("quick", "HE0435", {key: value})


def test_the_starter_asks_only_for_what_cannot_be_derived(tmp_path):
    pytest.importorskip("lenstronomy")
    path = write_config(tmp_path / "mine.toml")
    with pytest.raises(InputError) as refusal:
        resolve_lens(path, None, {})
    asked = ["redshift", "source_redshift", "ra_deg", "dec_deg", "images.A.east_arcsec"]
    assert all(f"lens.{key}:" in str(refusal.value) for key in asked)
    assert "kappa" not in str(refusal.value)
    text = path.read_text()
    for answer in (0.317, 1.29, 29.7, -43.4, '"R"', 0.78, 0.234, -0.376, -0.164, 22.7):
        text = text.replace('= "?"', f"= {answer}", 1)
    path.write_text(text)
    config = resolve_lens(path, None, {})
    assert (config.lens.stellar_mass_fractions, config.segments) == ((0.1, 1), {})
    with pytest.raises(InputError, match="no macro model yet"):
        load_config(path)
