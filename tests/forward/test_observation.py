"""From microlensing to photometry, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest

from q2237dask.simulation import effects as declared
from q2237dask.simulation.nights import Nights
from q2237dask.simulation.observation import Terms, magnitudes
from q2237dask.simulation.simulator import Simulator
from tests.builders import made_up_photometry, tiny_config

NOTHING = {
    "white_noise": [0.01, 0.01],
    **{key: [0.0, 0.0] for key in ("slow_errors", "stray_share", "constant_flux", "quasar_mag")},
    **{key: [0.0, 0.0] for key in ("season_mag", "echo_days")},
}


def effects_with(delay_days=0.0, **priors):
    config = tiny_config(nuisances=NOTHING | priors, lens__images__B__delay_days=delay_days)
    nights = Nights.from_photometry(config, made_up_photometry(epochs=101, span_days=1100.0))
    return nights, Simulator(nights, config.nuisances, config.prior.offset_mag).draw(
        np.random.default_rng(0), {"unmicrolensed_share": np.zeros(3000)}
    )


def test_blends_unmicrolensed_light_and_constant_flux_add_as_fluxes():
    images = {name: {"kappa": 0.3, "gamma": 0.2, "position_angle_deg": 0.0} for name in "ABC"}
    images["C"]["light_curve"] = "B"
    config = tiny_config(lens__images=images)
    nights = Nights.from_photometry(config, made_up_photometry("AB", epochs=9))
    rng = np.random.default_rng(1)
    lensing = rng.normal(0, 0.5, (3, 9, 1))
    source = rng.normal(0, 0.2, (18, 1))
    macro = np.array([[2.0, 0, 0], [0, 3.0, 0.7]])
    effects = Terms(
        source, np.array([[0.1], [-0.4]]), 0 * source, np.array([[0.23]]), np.array([[0.0], [0.31]])
    )
    found = magnitudes(nights, lensing, macro[..., None], effects).reshape(9, 2)
    flux = (macro @ (0.77 * 10 ** (-0.4 * lensing[..., 0]) + 0.23)).T * 10 ** (
        -0.4 * source.reshape(9, 2)
    )
    flux[:, 1] += 0.31 * flux[:, 1].mean()
    assert found == pytest.approx(-2.5 * np.log10(flux) + [0.1, -0.4], abs=1e-6)


def test_the_quasar_is_a_damped_random_walk_that_a_delayed_image_shows_later():
    priors = {"quasar_memory_days": [230.0, 230.0], "quasar_smoothing_days": [0.01, 0.01]}
    nights, effects = effects_with(37.0, quasar_mag=[0.2, 0.2], **priors)
    first, late = (effects.source_mag[nights.curve == curve] for curve in (0, 1))
    for step in (0, 3, 20):  # of 11 days
        expected = 2 * 0.2**2 * (1 - np.exp(-abs(11 * step - 37) / 230))
        assert np.mean((late[step:] - first[: 101 - step]) ** 2) == pytest.approx(
            expected, rel=0.05
        )


def test_each_kind_of_noise_has_its_stated_size():
    nights, white = effects_with(white_noise=[1.3, 1.3])
    assert (white.noise_mag / nights.error_mag[:, None]).std() == pytest.approx(1.3, rel=0.01)
    strays = effects_with(white_noise=[1.0, 1.0], stray_share=[0.02, 0.02])[1]
    assert (strays.noise_mag / nights.error_mag[:, None]).var() == pytest.approx(1.48, rel=0.03)
    slow = effects_with(slow_errors=[0.7, 0.7])[1].noise_mag
    own = slow[nights.curve == 2]
    assert own.std() == pytest.approx(0.7 * nights.error_mag[nights.curve == 2].mean(), rel=0.04)
    assert np.corrcoef(own[1:].ravel(), own[:-1].ravel())[0, 1] > 0.9
    assert abs(np.corrcoef(own.ravel(), slow[nights.curve == 3].ravel())[0, 1]) < 0.03


def test_an_echo_is_the_quasar_through_its_response():
    rng = np.random.default_rng(3)
    days = np.cumsum(rng.choice([0.0, 0.3, 2.0, 7.0], 500))
    light = np.sin(days / 31) + 0.4 * np.cos(days / 13) - 0.4
    lags_days = np.array([9.0, 47.0, 310.0], np.float32)
    found = declared._echo_less_light(
        np.tile(light.astype(np.float32), (3, 1)).T.copy(),
        np.diff(days, prepend=-np.inf).astype(np.float32),
        lags_days,
    )
    for behind, lag_days in zip(found.T, lags_days, strict=True):
        ago = np.linspace(0, 10 * lag_days, 1000)
        response = ago * np.exp(-2 * ago / lag_days)
        echo = np.interp(days[:, None] - ago, days, light) @ response / response.sum()
        assert light + behind == pytest.approx(echo, abs=0.02)


def test_an_echo_lags_in_the_observers_days_from_the_first_night_on():
    priors = {"quasar_memory_days": [230.0, 230.0], "quasar_smoothing_days": [0.01, 0.01]}
    nights, effects = effects_with(quasar_mag=[0.2, 0.2], echo_days=[40.0, 40.0], **priors)
    # The walk's correlation, exp(-t / memory), averaged over the response.
    expected = (1 + 40 * (1 + 1.695) / 2 / 230) ** -2
    shared = (effects.source_mag * (effects.source_mag + effects.echo_mag)).mean(axis=1) / 0.2**2
    assert shared.mean() == pytest.approx(expected, abs=0.03)
    assert shared[nights.jd == nights.jd.min()].mean() == pytest.approx(expected, abs=0.06)


def test_only_the_unmicrolensed_light_echoes():
    config = tiny_config()
    nights = Nights.from_photometry(config, made_up_photometry(epochs=9))
    rng = np.random.default_rng(1)
    lensing = rng.normal(0, 0.5, (4, 9, 1))
    source, echo = rng.normal(0, 0.2, (2, 36, 1))
    macro = np.array([2.0, 3.0, 0.7, 1.1])
    terms = Terms(source, np.zeros((4, 1)), 0 * source, np.array([[0.61]]), echo_mag=echo)
    found = magnitudes(nights, lensing, np.diag(macro)[..., None], terms).reshape(9, 4)
    disk = 0.39 * 10 ** (-0.4 * (lensing[..., 0].T + source.reshape(9, 4)))
    lines = 0.61 * 10 ** (-0.4 * (source + echo).reshape(9, 4))
    assert found == pytest.approx(-2.5 * np.log10(macro * (disk + lines)), abs=1e-6)


@pytest.mark.parametrize(
    ("doubt", "mean_days"),
    [
        ({"delay_errors_days": np.array([0, 3.0, 0, 0])}, 3 * (2 / np.pi) ** 0.5),
        ({"delay_shifts_days": np.array([[0, 0], [-2.0, 14.0], [0, 0], [0, 0]])}, 6.25),
    ],
)
def test_delays_are_drawn_within_what_is_known_of_them(doubt, mean_days):
    priors = {"quasar_memory_days": [1e3, 1e3], "quasar_smoothing_days": [0.01, 0.01]}
    config = tiny_config(nuisances=NOTHING | priors | {"quasar_mag": [0.2, 0.2]})
    nights = replace(Nights.from_photometry(config, made_up_photometry(span_days=1100.0)), **doubt)
    truths = {"unmicrolensed_share": np.zeros(20_001)}
    light = (
        Simulator(nights, config.nuisances, config.prior.offset_mag)
        .draw(np.random.default_rng(0), truths)
        .source_mag
    )
    first, doubtful, sure = (light[nights.curve == curve] for curve in range(3))
    # Over a short time, a walk's mean square change is in proportion to that time.
    assert np.mean((doubtful - first) ** 2) == pytest.approx(2 * 0.2**2 * mean_days / 1e3, rel=0.1)
    assert sure == pytest.approx(first, abs=1e-6)


@pytest.mark.parametrize("first_day", [0, 100, 215])
def test_zero_points_hold_through_a_season_and_no_longer(first_day):
    photometry = made_up_photometry(epochs=200, span_days=1400.0)
    days = photometry["jd"].values - photometry["jd"].values[0] + first_day
    observed = days % 365.25 < 250
    config = tiny_config(nuisances=NOTHING | {"season_mag": [0.023, 0.023]})
    nights = Nights.from_photometry(config, photometry.isel(epoch=observed))
    truths = {"unmicrolensed_share": np.zeros(4000)}
    noise = (
        Simulator(nights, config.nuisances, config.prior.offset_mag)
        .draw(np.random.default_rng(0), truths)
        .noise_mag
    )
    step = np.repeat(days[observed] // 365.25, 4) * 4 + nights.curve
    assert np.abs(np.cov(noise) / 0.023**2 - (step[:, None] == step)).max() < 0.1


def test_a_new_effect_is_one_small_class():
    class Moonlight(declared.Effect):
        def add(self, rng, truths, terms):
            terms.noise_mag += np.outer(np.sin(self.nights.jd / 4.7), rng.random(terms.count))

    def photometry(*more):
        effects = [*declared.EFFECTS, *more]
        simulator = Simulator(nights, config.nuisances, 1.0, effects)
        rng = np.random.default_rng(0)
        terms = simulator.draw(rng, {"unmicrolensed_share": np.full(3, 0.1)})
        return simulator.magnitudes(terms, np.zeros((3, 4, 30)), np.tile(np.eye(4), (3, 1, 1)))

    config = tiny_config()
    nights = Nights.from_photometry(config, made_up_photometry())
    before = photometry()
    added = photometry(Moonlight) - before
    phase = np.sin(nights.jd / 4.7)
    sizes = phase @ added / (phase @ phase)
    assert added == pytest.approx(np.outer(phase, sizes), abs=1e-5)
    assert np.ptp(sizes) > 0.01
