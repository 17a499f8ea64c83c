"""The filter, the scores and the test of typicality, each on a case with a known answer."""

import numpy as np
import pytest
from scipy import stats

from q2237dask.neural.features import GRID, WienerFilter
from q2237dask.neural.typicality import ReferenceDistribution
from q2237dask.posteriors.scores import score_samples, summarise_scores
from q2237dask.simulation.light_curves import macro_magnitudes
from q2237dask.simulation.nights import Nights
from tests.builders import made_up_photometry, tiny_config


def test_the_filter_takes_out_the_quasar_its_delays_and_each_telescope_s_offsets():
    config = tiny_config(lens__images__B__delay_days=33.0, lens__images__C__delay_days=-58.0)
    photometry = made_up_photometry(epochs=240)
    photometry["data_set"] = ("epoch", np.where(np.arange(240) % 3, "one", "two"))
    photometry["mag"][::7, 1] = np.nan
    nights = Nights.from_photometry(config, photometry)
    days = nights.source_jd - nights.source_jd.min()
    slopes = np.array([0.3, -0.1, 0.0, -0.2]) / 1000
    mag = (
        slopes[nights.curve] * days
        + 0.4 * np.sin(days / 60)
        + macro_magnitudes(config)[nights.curve]
    )
    mag += nights.group * np.array([-29.0, -29.3, -28.8, -29.1])[nights.curve]
    [curves] = (
        WienerFilter.for_nights(nights, macro_magnitudes(config), 1.0).apply(mag[:, None]).curves
    )
    error = (curves - np.outer(np.linspace(0, days.max(), GRID), slopes))[12:-12]
    assert np.abs(error - error.mean(axis=0)).max() < 0.01


@pytest.mark.parametrize(("width", "covers"), [(1.0, True), (0.8, False)])
def test_scores_tell_an_exact_posterior_from_a_narrow_one(width, covers):
    rng = np.random.default_rng(0)
    name = "velocity_east_kms"
    truth = rng.standard_normal(3000)
    mean = 0.8 * (truth + 0.5 * rng.standard_normal(3000))
    spread = 0.2**0.5
    drawn = mean[:, None] + width * spread * rng.standard_normal((3000, 600))
    prior = {name: rng.standard_normal(20_000)}
    found = summarise_scores(
        score_samples(rng, {name: drawn}, {name: truth}, prior, [name]), [name]
    )[name]
    assert found["covers"] is covers
    assert found["coverage68"] == pytest.approx(2 * stats.norm.cdf(0.9945 * width) - 1, abs=0.025)
    edges = stats.norm.ppf(np.linspace(0, 1, 8))
    cell = np.searchsorted(edges, truth)
    low, high = (stats.norm.cdf(edges[cell - n], mean, width * spread) for n in (1, 0))
    assert found["information_bits"] == pytest.approx(np.log2(7 * (high - low)).mean(), abs=0.03)


def test_truths_on_one_star_field_count_once_in_the_errors():
    rng = np.random.default_rng(0)
    name = "speed_kms"
    scores = np.repeat(rng.random((30, 2, 1)), 50, axis=0)
    alone, shared = (
        summarise_scores(scores, [name], own)[name] for own in (None, np.arange(1500) // 50)
    )
    assert shared["information_error_bits"] / alone["information_error_bits"] == pytest.approx(
        50**0.5, rel=0.05
    )


def test_typicality_is_uniform_for_honest_data_and_sees_a_broken_correlation():
    rng = np.random.default_rng(0)

    def honest(count):
        return np.exp(rng.standard_normal((count, 1)) + 0.2 * rng.standard_normal((count, 12)))

    reference = ReferenceDistribution.fit(honest(6000), honest(3000))
    assert 0.004 < np.mean(reference.typicality(honest(4000)) < 0.01) < 0.018
    odd = np.ones((1, 12))
    odd[0, 5] = 5.0  # common alone, and not beside the others
    assert reference.typicality(odd) < 0.002
    assert reference.surprises(odd).argmax() == 5
