"""Lenses that share a value which each alone confuses with its size, against closed forms."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from scipy.stats import qmc

import q2237dask
from q2237dask import InputError
from q2237dask.populations.gridded import Histograms, Stack, node_weights
from q2237dask.populations.hierarchy import FLOORS
from q2237dask.populations.members import SHARED, Member, from_shared_scale
from q2237dask.posteriors.weights import effective_draws

SIZE = "half_light_radius_2500_cm"
POINTS = qmc.Sobol(5, rng=1).random(2**14).T
LOG_SIZE = 14 + 3.5 * POINTS[0]
SHARE = 0.7 * POINTS[1]
LOG_MASS = -1.25 + 1.5 * POINTS[2]
FRACTION = 0.1 + 0.9 * POINTS[3]
SIZE_SLOPE = 0.3 + 1.7 * POINTS[4]


def gaussian(offset, width):
    return np.exp(-((offset / width) ** 2) / 2)


def posterior(likelihood, **columns):
    columns |= {"weight": likelihood, "prior_weight": np.ones(likelihood.size)}
    return xr.Dataset({name: ("draw", values) for name, values in columns.items()})


def confusing_share(rng, count):
    """Each lens measures log size + share to 0.2, and the share to 0.25. All have 15.5 and 0.6."""
    sums = 15.5 + 0.6 + np.hypot(0.2, 0.15) * rng.standard_normal(count)
    shares = 0.6 + 0.25 * rng.standard_normal(count)
    columns = {SIZE: 10**LOG_SIZE, "unmicrolensed_share": SHARE}
    lenses = [
        posterior(gaussian(LOG_SIZE + SHARE - a, 0.2) * gaussian(SHARE - b, 0.25), **columns)
        for a, b in zip(sums, shares, strict=True)
    ]
    return lenses, sums, shares


def test_the_joint_posterior_is_that_of_a_direct_sum():
    lenses, sums, shares = confusing_share(np.random.default_rng(0), 12)
    found = q2237dask.population(lenses)

    def centres(low, high, count):
        return low + (high - low) * (np.arange(count) + 0.5) / count

    heights, scatters = centres(15, 16.4, 70), centres(0, 3.5 / 3, 40)
    means, spreads = centres(0, 1, 40), centres(0.05, 0.65, 12)
    share = centres(0, 0.7, 50)
    total = (1 / spreads**2 - 1)[:, None]
    mean = means[:, None, None]
    below = stats.beta.cdf(np.linspace(0, 1, 51), mean * total, (1 - mean) * total)
    width = np.hypot(scatters, 0.2)[:, None]
    exact = np.ones((70, 40, 40, 12))
    for a, b in zip(sums, shares, strict=True):
        of_share = stats.norm.pdf(a, heights[:, None, None] + share, width)
        exact *= np.tensordot(of_share * gaussian(share - b, 0.25), np.diff(below), (2, 2))
    axes = {"intercept": heights, "scatter_dex": scatters, "unmicrolensed_share": 0.7 * means}
    for axis, (name, values) in enumerate(axes.items()):
        own = exact.sum(axis=tuple({0, 1, 2, 3} - {axis}))
        wanted = np.interp([0.16, 0.84], (np.cumsum(own) - own / 2) / own.sum(), values)
        assert q2237dask.interval(found, name) == pytest.approx(wanted, abs=0.015)
    without = q2237dask.population(lenses[1:])
    assert found["left_out_estimate"][0].values[:, :3] == pytest.approx(
        without["estimate"].values[:, :3], abs=0.02
    )


def test_a_shared_value_biases_the_size_unless_it_is_fitted():
    lenses = confusing_share(np.random.default_rng(1), 100)[0]
    joint = q2237dask.population(lenses)
    apart = q2237dask.population([one.drop_vars("unmicrolensed_share") for one in lenses])
    assert q2237dask.interval(apart, "intercept", 0.99)[0] > 15.5
    for name, truth in {"intercept": 15.5, "unmicrolensed_share": 0.6}.items():
        low, high = q2237dask.interval(joint, name, 0.99)
        assert truth - 0.2 < low < truth < high < truth + 0.2
    assert {"mean_mass_msun", "size_slope"}.isdisjoint(joint)


def test_every_shared_mean_is_found_though_only_some_lenses_have_it():
    """Half of the lenses have several bands. All are seen at 5000 A, and the slope is 0.6."""
    rng, lenses = np.random.default_rng(2), []
    x = rng.uniform(-1, 1, 60)
    for number, one in enumerate(x):
        noise = rng.standard_normal(6)
        columns = {"half_light_radius_cm": 10**LOG_SIZE, "mean_mass_msun": 10**LOG_MASS}
        columns |= {"unmicrolensed_share": SHARE, "stellar_mass_fraction": FRACTION}
        likelihood = gaussian(SHARE - 0.15 - 0.25 * noise[0], 0.25)
        likelihood *= gaussian(LOG_MASS + 0.1 - 0.5 * noise[1], 0.5)
        likelihood *= gaussian(FRACTION - 0.3 - 0.3 * noise[2], 0.3)
        log_size, rest_angstrom = 15.4 + 0.7 * one + 0.15 * noise[3], 2500.0
        if number % 2:
            columns["size_slope"] = SIZE_SLOPE
            likelihood *= gaussian(SIZE_SLOPE - 0.6 - 0.6 * noise[4], 0.6)
            log_size, rest_angstrom = log_size + 0.6 * np.log10(2), 5000.0
        seen = log_size + 0.15 + 0.05 + 0.25 * noise[5]
        likelihood *= gaussian(LOG_SIZE + SHARE - LOG_MASS / 2 - seen, 0.25)
        own = posterior(likelihood, **columns)
        lenses.append(own.assign_attrs(rest_wavelength_angstrom=rest_angstrom))
    found = q2237dask.population(lenses, x)
    truths = {"intercept": 15.4, "slope": 0.7, "unmicrolensed_share": 0.15, "size_slope": 0.6}
    truths |= {"mean_mass_msun": 10**-0.1, "stellar_mass_fraction": 0.3}
    for name, truth in truths.items():
        low, high = q2237dask.interval(found, name, 0.99)
        assert low < truth < high, name
        prior = found.assign(weight=found["prior_weight"])
        assert high - low < 0.7 * np.ptp(q2237dask.interval(prior, name, 0.99)), name
        assert low < q2237dask.samples(found)[name].median() < high


def test_lenses_that_say_nothing_leave_every_mean_at_its_prior():
    columns = {SIZE: 10**LOG_SIZE, "unmicrolensed_share": SHARE, "mean_mass_msun": 10**LOG_MASS}
    found = q2237dask.population([posterior(np.ones(SHARE.size), **columns)] * 30)
    assert set(found["verdict"].values) == {"not measured"}
    assert q2237dask.interval(found, "unmicrolensed_share") == pytest.approx((0.11, 0.59), abs=0.02)
    assert np.log10(q2237dask.interval(found, "mean_mass_msun")) == pytest.approx(
        (-1.01, 0.01), abs=0.04
    )


def test_a_networks_posteriors_get_the_floor():
    lenses = confusing_share(np.random.default_rng(3), 40)[0]
    lenses = [one.assign_attrs(estimator="pretrained") for one in lenses]
    wide, narrow = (q2237dask.population(lenses, floor=floor) for floor in (True, False))
    widths = [np.ptp(q2237dask.interval(one, "intercept")) / 2 for one in (wide, narrow)]
    assert widths[0] == pytest.approx(np.hypot(widths[1], FLOORS["size"]), rel=0.06)
    assert (wide.attrs["has_floor"], narrow.attrs["has_floor"]) == (True, False)
    low, high = q2237dask.interval(wide, "unmicrolensed_share", 1)
    assert -0.01 < low < high < 0.71


def test_a_likelihood_is_on_one_grid_whatever_the_prior():
    broad = posterior(gaussian(LOG_SIZE - 15.6, 0.3), half_light_radius_cm=10**LOG_SIZE)
    tilt = 10 ** (0.5 * LOG_SIZE) * (LOG_SIZE > 15)
    tilted = broad.assign(weight=broad["weight"] * tilt, prior_weight=("draw", tilt))
    first, second = (
        q2237dask.likelihood(one.assign_attrs(rest_wavelength_angstrom=rest_angstrom), SIZE)
        for one, rest_angstrom in ((broad, 2500.0), (tilted, 5000.0))
    )
    assert (first[SIZE] == second[SIZE]).all()
    log_size, shift = np.log10(first[SIZE].values), 4 / 3 * np.log10(2)
    for found, centre, least in ((first, 15.6, 14), (second, 15.6 - shift, 15 - shift)):
        inside = (log_size > least + 0.05) & (log_size < 17)
        wanted = gaussian(log_size - centre, 0.3)
        assert (found / found.max()).values[inside] == pytest.approx(wanted[inside], abs=0.01)
        assert np.isnan(found.values[log_size < least - 0.05]).all()


def test_the_likelihood_of_an_angle_goes_round():
    angle_deg = 360 * POINTS[0]
    found = q2237dask.likelihood(
        posterior(1 + 0.8 * np.cos(np.radians(angle_deg - 20)), position_angle_deg=angle_deg),
        "position_angle_deg",
    )
    wanted = 1 + 0.8 * np.cos(np.radians(found["position_angle_deg"].values - 20))
    assert found.values == pytest.approx(wanted, abs=0.02)


@pytest.mark.parametrize(
    ("name", "cause"),
    [(SIZE, "wavelength of its size"), ("colour", "not a parameter"), ("size_slope", "is fixed")],
)
def test_a_likelihood_that_a_posterior_lacks_is_refused(name, cause):
    columns = {"half_light_radius_cm": 10**LOG_SIZE, "size_slope": np.ones(SHARE.size)}
    with pytest.raises(InputError, match=cause):
        q2237dask.likelihood(posterior(np.ones(SHARE.size), **columns), name)


@pytest.mark.parametrize(("width", "has_band"), [(0.2, True), (30, False)])
def test_names_never_touch_and_a_prior_gets_no_band(width, has_band):
    x = np.append(np.linspace(0, 0.02, 20), [-1, 1])
    lenses = [
        posterior(gaussian(LOG_SIZE - 15.6 - 0.7 * one, width), **{SIZE: 10**LOG_SIZE}) for one in x
    ]
    named = [one.assign_attrs(lens=f"GRALJ{1100 + n}-4419") for n, one in enumerate(lenses)]
    ax = q2237dask.plot(q2237dask.population(named, x), "relation")
    ax.figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in ax.texts]
    assert len(boxes) == x.size
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * x.size
    assert all(ax.figure.bbox.contains(*box.max) for box in boxes)
    assert ("Relation (95%)" in ax.get_legend_handles_labels()[1]) == has_band


def test_a_core_times_factors_is_the_closed_form_of_eleven_parameters():
    """A Gaussian's mean over a Gaussian population is a Gaussian whose variances add."""
    names = list(SHARED)
    size, *places = qmc.Sobol(len(names) + 1, rng=2).random(2**14).T
    place = dict(zip(names, places, strict=True))
    columns = {name: from_shared_scale(name, one) for name, one in place.items()}
    # Each row is one measurement, of a sum of the parameters, with its value and its error.
    measured = [
        ({SIZE: 3.5, "unmicrolensed_share": 0.7, "season_mag": 0.4}, 2.2, 0.45),
        ({"unmicrolensed_share": 1, "echo_days": 0.6}, 0.9, 0.4),
        *(({name: 1}, 0.3, 0.6) for name in names[1:]),
    ]
    place[SIZE] = size
    likelihood = np.prod(
        [
            gaussian(sum(times * place[name] for name, times in terms.items()) - value, error)
            for terms, value, error in measured
        ],
        axis=0,
    )
    member = Member.of(posterior(likelihood, **columns, **{SIZE: 10 ** (14 + 3.5 * size)}), SIZE)
    assert len(member.likelihood.axes) == len(SHARED)

    rng = np.random.default_rng(0)
    means = {name: rng.uniform(0.3, 0.7, 200) for name in place}
    widths = dict.fromkeys(names, 0.1) | {SIZE: 0.06}
    centres = np.linspace(0, 1, 101)
    shared = {}
    for name in names:
        heights = gaussian(centres - means[name][:, None], widths[name])
        shared[name] = Histograms(centres, heights / heights.sum(axis=1, keepdims=True))
    stack = Stack([member.likelihood])
    mean = 14 + 3.5 * means[SIZE][None]
    found = stack.averaged(mean, 0 * mean + 3.5 * widths[SIZE], node_weights(stack.layout, shared))

    matrix = np.array([[terms.get(name, 0) for name in place] for terms, _, _ in measured])
    values, errors = np.array([one[1:] for one in measured]).T
    covariance = matrix * [widths[name] ** 2 for name in place] @ matrix.T + np.diag(errors**2)
    exact = stats.multivariate_normal(values, covariance).logpdf((matrix @ [*means.values()]).T)
    assert np.std(np.log(found[0]) - exact) < 0.1 * np.std(exact)


def confusing_lag(count):
    """A short lag hides the share, which is confused with the size. The lag is 4 days."""
    rng = np.random.default_rng(4)
    log_lag = np.log10(2) + 2 * POINTS[2]
    columns = {SIZE: 10**LOG_SIZE, "unmicrolensed_share": SHARE, "echo_days": 10**log_lag}
    seen = np.array([LOG_SIZE + SHARE, SHARE + 0.3 * log_lag, log_lag])
    errors = np.array([0.25, 0.2, 0.6])
    truth = np.array([15.5 + 0.5, 0.5 + 0.3 * np.log10(4), np.log10(4)])
    data = truth + errors * rng.standard_normal((count, 3))
    return [posterior(gaussian(seen.T - one, errors).prod(axis=1), **columns) for one in data]


def test_a_shared_lag_biases_the_size_unless_it_is_fitted_or_fixed():
    lenses = confusing_lag(120)
    apart = q2237dask.population([one.drop_vars("echo_days") for one in lenses])
    assert q2237dask.interval(apart, "intercept", 0.99)[0] > 15.5
    joint = q2237dask.population(lenses)
    for name, truth in {"intercept": 15.5, "unmicrolensed_share": 0.5, "echo_days": 4}.items():
        low, high = q2237dask.interval(joint, name, 0.99)
        assert low < truth < high, name
    assert high < 10
    alone = [effective_draws(one["weight"].values) for one in lenses]
    assert (joint["lens_draws"] < alone).all()
    fixed = q2237dask.population(lenses, priors={"echo_days": 4})
    assert fixed.attrs["verdicts"]["echo_days"] == "fixed"
    assert fixed["echo_days"].values == pytest.approx(4)
    low, high = q2237dask.interval(fixed, "intercept", 0.99)
    assert low < 15.5 < high


def test_a_users_priors_give_the_closed_form():
    """With the share and the scatter fixed, a Gaussian prior on the mean is conjugate."""
    lenses, sums, _ = confusing_share(np.random.default_rng(5), 10)
    priors = {"unmicrolensed_share": 0.4, "scatter_dex": 0.15, "intercept": stats.norm(15.4, 0.1)}
    found = q2237dask.population(lenses, priors=priors)
    precision = sums.size / (0.2**2 + 0.15**2)
    mean = np.average([sums.mean() - 0.4, 15.4], weights=[precision, 0.1**-2])
    sigma = (precision + 0.1**-2) ** -0.5
    assert q2237dask.interval(found, "intercept") == pytest.approx(
        (mean - sigma, mean + sigma), abs=0.005
    )


def test_priors_are_in_the_parameters_units_and_hold_with_the_floor():
    columns = {SIZE: 10**LOG_SIZE, "unmicrolensed_share": SHARE, "mean_mass_msun": 10**LOG_MASS}
    lens = posterior(np.ones(SHARE.size), **columns).assign_attrs(estimator="pretrained")
    priors = {"unmicrolensed_share": stats.norm(0.3, 0.05), "mean_mass_msun": [0.1, 1.0]}
    found = q2237dask.population([lens] * 3, priors=priors)
    assert q2237dask.interval(found, "unmicrolensed_share") == pytest.approx(
        (0.25, 0.35), abs=0.005
    )
    assert np.log10(q2237dask.interval(found, "mean_mass_msun")) == pytest.approx(
        (-0.84, -0.16), abs=0.02
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"priors": {"colour": 1}}, "priors has 'colour'"),
        ({"priors": {"dust_mag": 0.1}}, "does not leave free"),
        ({"priors": {"unmicrolensed_share": 0.9}}, "outside 0 to 0.7"),
        ({"priors": {"unmicrolensed_share": stats.uniform(0.8, 0.1)}}, "outside 0 to 0.7"),
        ({"priors": {"unmicrolensed_share": [0.5, 0.2]}}, "must be a number"),
        ({"priors": {"unmicrolensed_share": stats.beta}}, "must be a number"),
        ({"priors": {"scatter_dex": -0.1}}, "outside 0 to inf"),
        ({"priors": 0.3}, "must be a table"),
        ({"priors": {"slope": [0, 1]}}, "slope needs an x"),
        ({"priors": {"slope": 1}, "slope": 1}, "given twice"),
        ({"priors": {"intercept": 15, "scatter_dex": 0, "unmicrolensed_share": 0}}, "nothing to"),
    ],
)
def test_a_bad_prior_is_named(options, cause):
    with pytest.raises(InputError, match=cause):
        q2237dask.population(confusing_share(np.random.default_rng(0), 2)[0], **options)
