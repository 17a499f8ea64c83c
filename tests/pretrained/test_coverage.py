"""The shipped weights must keep their meaning, whatever is done to the filter or to the effects.

The truths and their microlensing are frozen. The effects, the filter and the network run here.
If a deliberate change fails these tests, the weights must be made again.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from q2237dask.neural import features
from q2237dask.neural.pretrained.ranges import MAIN_OUTPUTS, kind_of
from q2237dask.neural.pretrained.shipped_network import ShippedNetwork
from q2237dask.posteriors.scores import LEAST_TYPICAL, score_samples, summarise_scores
from q2237dask.simulation import effects
from q2237dask.simulation.light_curves import macro_fluxes_of
from q2237dask.simulation.simulator import Simulator
from q2237dask.simulation.track_codes import STEP_MAG
from tests.pretrained.frozen_simulations import FILE, LENSES, TRUTHS, setting_of

NAMES = ("disk_radius_cm", "mean_mass_msun", "speed_kms", "unmicrolensed_share", "size_slope")
NOISES = 2  # each truth is observed so many times
DRAWS = 2048
REPEATS = 20  # of all the observations, where only the filter runs
# With other random numbers, each test would fail by chance a few times in a hundred at most.
ERRORS, FEATURE_ERRORS = 3.5, 5.0
# Smaller disks can peak on a single night. The training's tracks are too coarse for that, so
# typicality takes such peaks for stray points, and flags too many of these simulations.
RESOLVED_CM = 1e15

# `python -m tests.pretrained.test_coverage` prints the figures below. The truths are frozen, so
# only the effects' random numbers make them scatter. These are means and standard deviations.
EXPECTED = {
    "disk_radius_cm": (0.647, 0.013),  # bits
    "mean_mass_msun": (0.087, 0.008),
    "speed_kms": (0.030, 0.006),
    "unmicrolensed_share": (0.140, 0.012),
    "size_slope": (0.089, 0.011),
    "typicality": (0.500, 0.008),
}
# The mean size of each of `Encoded.tested` that the nights give.
MEAN_FEATURES = {
    "quad": [
        4.158, 3.696, 3.281, 2.868, 2.486, 2.185, 1.981, 2.453, 2.795, 0.849, 0.672, 0.445,
        0.101, 0.777, 0.502, 0.121, 1.934, 1.635,
    ],
    "double": [
        4.544, 4.134, 3.738, 3.366, 3.101, 2.902, 2.699, 3.139, 3.367, 1.223, 0.975, 0.392,
        0.128, 0.615, 0.456, 0.049, 1.892, 1.759,
    ],
    "bands": [
        4.778, 4.295, 3.845, 3.411, 3.044, 2.77, 2.527, 3.006, 3.646, 4.809, 4.231, 3.662,
        3.138, 2.738, 2.549, 2.425, 2.869, 3.848, 1.227, 0.964, 0.337, 0.132, 0.393, 0.482,
        0.613, 0.556, 0.04, 2.054, 1.699,
    ],
    "epoch": [
        0.316, 0.252, 0.241,
    ],
}  # fmt: skip


def frozen(kind):
    """A lens's stored arrays, by name."""
    with np.load(FILE) as stored:
        return {name.split(".")[1]: stored[name] for name in stored if name.startswith(kind)}


def observations(kind, rng, noises, repeats=1):
    """The network for a lens, its truths ``noises`` times over, and new photometry, encoded."""
    config, prior, photometry = setting_of(kind)
    network = ShippedNetwork(config, photometry)
    stored = frozen(kind)
    truths = prior.at(stored["quantiles"].repeat(noises, axis=0))
    microlensing_mag = stored["codes"].repeat(noises, axis=0) * np.float32(STEP_MAG)
    flux = macro_fluxes_of(config, truths)
    simulator = Simulator(network.nights, config.nuisances, config.prior.offset_mag)
    filtered = []
    for _ in range(repeats):
        mag = simulator.magnitudes(simulator.draw(rng, truths), microlensing_mag, flux)
        filtered.append(network.encoder.encode(mag, with_checks=True))
    return network, truths, filtered


def fit_all(kind, rng):
    """Scores [simulation, (rank, bits), parameter], typicalities, and true radii in cm."""
    network, truths, [encoded] = observations(kind, rng, NOISES)
    points = network.even_points(DRAWS)
    values = network.prior.at(points[:, :-1])
    chosen = []
    for row in range(NOISES * TRUTHS):
        one = encoded.take(slice(row, row + 1))
        weight = network.likelihoods(one, values, points[:, -1], outputs=MAIN_OUTPUTS).mean(axis=0)
        chosen.append(rng.choice(DRAWS, DRAWS, p=weight / DRAWS))
    # One band has no slope, and scores as an answer that knows nothing.
    for drawn in (values, truths):
        drawn.setdefault("size_slope", rng.random(drawn["speed_kms"].size))
    samples = {name: values[name][np.array(chosen)] for name in NAMES}
    scores = score_samples(rng, samples, truths, values, NAMES)
    described = network.stated.lenses.described(encoded)
    typicality = network.weights.expectations.typicality(kind_of(network.nights), described)
    return scores, typicality, truths["disk_radius_cm"]


def results(seed):
    """For all the lenses: `summarise_scores`, the figures in `EXPECTED`, and what is atypical."""
    rng = np.random.default_rng(seed)
    parts = [fit_all(kind, rng) for kind in LENSES]
    scores, typicality, radius_cm = map(np.concatenate, zip(*parts, strict=True))
    # The observations of one truth share their luck, so the errors count them once.
    summary = summarise_scores(scores, NAMES, np.arange(len(scores)) // NOISES)
    figures = {name: summary[name]["information_bits"] for name in NAMES}
    figures["typicality"] = typicality.mean()
    return summary, figures, typicality[radius_cm > RESOLVED_CM] < LEAST_TYPICAL


def posterior_failures():
    """Each score that lies further from what it should be than sampling explains."""
    summary, figures, atypical = results(seed=0)
    found = []
    for name, scores in summary.items():
        for level in (68, 95):
            coverage = scores[f"coverage{level}"]
            if abs(coverage - level / 100) > ERRORS * scores[f"coverage{level}_error"]:
                found.append(f"{coverage:.1%} of {name} is in its {level}% interval")
    for name, (expected, error) in EXPECTED.items():
        if abs(figures[name] - expected) > ERRORS * error:
            found.append(f"{name} scores {figures[name]:.3f}, not {expected}")
    error = np.sqrt(LEAST_TYPICAL * (1 - LEAST_TYPICAL) * NOISES / atypical.size)
    if atypical.mean() > LEAST_TYPICAL + ERRORS * error:
        found.append(f"{atypical.mean():.1%} of the simulations are atypical")
    return found


def mean_features(kind, seed, repeats):
    """Each kind of number's mean over the truths and light curves, with its error and name."""
    network, _, filtered = observations(kind, np.random.default_rng(seed), 1, repeats)
    curves = network.nights.curves
    is_known = np.isfinite(filtered[0].tested[0, 0])
    # Levels and colours average to zero over the light curves, so their sizes are compared.
    sizes = (np.abs(one.tested[..., is_known]) for one in filtered)
    means = [one.mean(axis=(0, 1), dtype=float) for one in sizes]
    names = np.array(["".join(one) for one in network.encoder.tested_names([""] * curves)[0]])
    names = names[is_known]
    return np.mean(means, axis=0), stats.sem(means), names


def feature_failures():
    """The network is trained to ignore the effects, so its inputs show a change far sooner."""
    for kind in sorted(LENSES, key=lambda kind: kind != "epoch"):  # the quickest first
        means, errors, names = mean_features(kind, 0, REPEATS)
        for name, mean, error, expected in zip(
            names, means, errors, MEAN_FEATURES[kind], strict=True
        ):
            if abs(mean - expected) > FEATURE_ERRORS * error + 0.001:  # they are rounded
                yield f"the {kind}'s {name} is {mean:.3f}, not {expected}"


@pytest.mark.parametrize("kind", LENSES)
def test_the_frozen_truths_are_still_draws_from_the_prior(kind):
    stored = frozen(kind)
    truths = setting_of(kind)[1].at(stored["quantiles"])
    for name in truths.keys() & NAMES:
        assert truths[name] == pytest.approx(stored[name], rel=1e-6)


def test_the_shipped_network_covers_the_truths_and_gains_its_bits():
    assert posterior_failures() == []


def test_the_filter_and_the_effects_give_the_inputs_that_it_was_trained_on():
    assert list(feature_failures()) == []


@pytest.mark.parametrize(
    ("name", "levels"), [("season_mag", (0.002, 0.038)), ("dust_mag", (0.005, 0.14))]
)
def test_it_tells_a_low_level_of_a_nuisance_from_a_high_one(name, levels):
    config, prior, photometry = setting_of("bands")
    network = ShippedNetwork(config, photometry)
    stored = frozen("bands")
    truths = prior.at(stored["quantiles"][:8])
    lensing = stored["codes"][:8] * np.float32(STEP_MAG), macro_fluxes_of(config, truths)
    simulator = Simulator(network.nights, config.nuisances, config.prior.offset_mag)
    medians = []
    for level in levels:
        terms = simulator.draw(np.random.default_rng(0), truths | {name: np.full(8, level)})
        found = [network.posterior(mag) for mag in simulator.magnitudes(terms, *lensing).T]
        medians.append(np.mean([one["estimate"].sel(parameter=name)[0] for one in found]))
    assert medians[0] < np.mean(levels) < medians[1]


def stiffen_the_filter(patch):
    patch.setattr(features, "_SIZES_MAG", features._SIZES_MAG * [[1, 0.2], [1, 1]])


def rescale_the_filter(patch):
    build = features.WienerFilter.for_nights

    def rescaled(*arguments):
        wiener = build(*arguments)
        return replace(wiener, to_grid=1.5 * wiener.to_grid)

    patch.setattr(features.WienerFilter, "for_nights", rescaled)


def doubled(effect):
    """A change that doubles the noise which an effect adds."""

    def spoil(patch):
        add = effect.add

        def add_double(self, rng, truths, terms):
            before = terms.noise_mag.copy()
            add(self, rng, truths, terms)
            terms.noise_mag += terms.noise_mag - before

        patch.setattr(effect, "add", add_double)

    return spoil


def dropped(effect):
    """A change that leaves an effect out."""
    return lambda patch: patch.setattr(effect, "add", lambda *arguments: None)


CHANGES = {
    "a stiffer filter": stiffen_the_filter,
    "a rescaled filter": rescale_the_filter,
    "twice the white noise": doubled(effects.WhiteNoise),
    "twice the seasonal errors": doubled(effects.SeasonalZeroPoints),
    "twice the slow errors": doubled(effects.SlowErrors),
    "no seasonal errors": dropped(effects.SeasonalZeroPoints),
    "no constant flux": dropped(effects.ConstantFlux),
    "no quasar": dropped(effects.Quasar),
    "no unmicrolensed light": dropped(effects.UnmicrolensedLight),
    "no dust": dropped(effects.Dust),
    "no error floor": dropped(effects.ErrorFloor),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_to_the_filter_or_to_an_effect_is_noticed(change, monkeypatch):
    CHANGES[change](monkeypatch)
    assert any(feature_failures())


@pytest.mark.slow
@pytest.mark.parametrize("change", ["a stiffer filter", "a rescaled filter"])
def test_a_change_to_the_filter_shows_in_the_posteriors_too(change, monkeypatch):
    CHANGES[change](monkeypatch)
    assert posterior_failures()


if __name__ == "__main__":
    by_seed = [results(seed)[1] for seed in range(1, 13)]
    for name in by_seed[0]:
        values = [figures[name] for figures in by_seed]
        print(f'"{name}": ({np.mean(values):.3f}, {np.std(values, ddof=1):.3f}),')
    print({kind: mean_features(kind, 1, 20 * REPEATS)[0].round(3).tolist() for kind in LENSES})
