"""Populations of lenses whose likelihoods are Gaussians, limits or flat, against closed forms."""

import numpy as np
import pytest
import xarray as xr

import q2237dask
from q2237dask import InputError
from q2237dask.api.population import relation_of
from q2237dask.api.surveys.admission import Provenance
from q2237dask.populations.members import SIZE, Member
from q2237dask.populations.sampling import sample

GRID = np.linspace(13, 18, 1001)


def lens(likelihood, prior=1.0):
    prior = prior * np.ones(GRID.size)
    columns = {"size": 10**GRID, "weight": likelihood * prior, "prior_weight": prior}
    return xr.Dataset({name: ("draw", values) for name, values in columns.items()})


def measured(centre, width, prior=1.0):
    return lens(np.exp(-(((GRID - centre) / width) ** 2) / 2), prior)


def estimate(found, name):
    return found["estimate"].sel(parameter=name).values[:3]


def test_gaussian_lenses_give_the_exact_posterior_whatever_their_priors():
    rng = np.random.default_rng(0)
    x, widths = rng.uniform(-0.4, 1.3, 14), rng.uniform(0.1, 0.3, 14)
    y = 15.2 + 0.7 * x + np.hypot(widths, 0.2) * rng.standard_normal(14)
    lenses = [measured(*one, 10 ** (0.3 * GRID)) for one in zip(y, widths, strict=True)]
    found = q2237dask.population(lenses, x, parameter="size")
    axes = np.linspace(14.4, 16, 121), np.linspace(-0.5, 2, 121), np.linspace(0.005, 1, 100)
    a, b, s = (one[..., None] for one in np.meshgrid(*axes, indexing="ij", sparse=True))
    variance = s**2 + widths**2
    exact = np.exp(-((y - a - b * x) ** 2 / variance + np.log(variance)).sum(axis=-1) / 2)
    for axis, name in enumerate(("intercept", "slope", "scatter_dex")):
        own = exact.sum(axis=tuple({0, 1, 2} - {axis}))
        wanted = np.interp([0.5, 0.16, 0.84], (np.cumsum(own) - own / 2) / own.sum(), axes[axis])
        assert estimate(found, name) == pytest.approx(wanted, abs=0.015)
        assert q2237dask.interval(found, name) == pytest.approx(wanted[1:], abs=0.015)
        assert float(q2237dask.samples(found)[name].median()) == pytest.approx(wanted[0], abs=0.02)
        assert float(q2237dask.marginal(found, name)["weight"].sum()) == pytest.approx(1)
    without = q2237dask.population(lenses[1:], x[1:], parameter="size")
    assert found["left_out_estimate"][0].values[:, :3] == pytest.approx(
        without["estimate"].values[:, :3], abs=0.02
    )


def test_a_fixed_slope_gives_the_mean_of_what_it_leaves():
    x, y = np.array([-0.5, 0.2, 0.9, 1.4]), np.array([15.0, 15.7, 15.9, 16.4])
    found = q2237dask.population([measured(one, 0.2) for one in y], x, parameter="size", slope=0.7)
    left = q2237dask.population([measured(one, 0.2) for one in y - 0.7 * x], parameter="size")
    assert estimate(found, "intercept") == pytest.approx(estimate(left, "intercept"), abs=0.015)
    assert q2237dask.interval(found, "slope") == pytest.approx((0.7, 0.7), abs=1e-5)
    assert found.attrs["verdicts"]["slope"] == "fixed"
    assert len(q2237dask.plot(found, "left_out").child_axes) == 2


def test_a_lens_that_says_nothing_moves_nothing_and_a_limit_counts_as_one():
    some = [measured(15.3 + 0.1 * n, 0.25) for n in range(4)]
    limits = [lens(1.0 * (17.16 + 0.01 * n > GRID)) for n in range(9)]
    alone, flat, limited = (
        q2237dask.population(some + more, parameter="size")
        for more in ([], [lens(1.0)] * 9, limits)
    )
    assert "slope" not in alone
    assert estimate(flat, "intercept") == pytest.approx(estimate(alone, "intercept"), abs=0.01)
    # Their medians are 15.1, and would drag a plain mean there.
    assert estimate(limited, "intercept")[0] == pytest.approx(15.45, abs=0.04)
    assert set(limited["lens_verdict"].values) == {"measured", "upper limit"}
    nothing = q2237dask.population([lens(1.0)] * 5, range(5), parameter="size")
    assert set(nothing["verdict"].values) == {"not measured"}


def test_errors_in_x_do_not_flatten_the_slope():
    rng = np.random.default_rng(1)
    true_x = rng.normal(0, 0.5, 150)
    lenses = [measured(15.5 + 0.8 * one + rng.normal(0, 0.2), 0.15) for one in true_x]
    x = true_x + rng.normal(0, 0.4, true_x.size)
    for error, holds in ((0.4, True), (None, False)):
        low, high = q2237dask.interval(
            q2237dask.population(lenses, x, error, "size"), "slope", 0.95
        )
        assert (low < 0.8 < high) == holds


def test_it_warns_of_a_lens_that_few_draws_carry():
    lenses = [measured(15.4 + 0.05 * n, 0.2) for n in range(5)]
    found = q2237dask.population(
        [*lenses, lenses[0].isel(draw=slice(None, None, 40))], parameter="size"
    )
    assert [one for one in found.attrs["warnings"] if "Few draws carry" in one and "lens 6" in one]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"x": [1, 2]}, "2 values, and there are 3"),
        ({"x": [1, 1, 1]}, "the same x"),
        ({"x": [1, np.nan, 2]}, "needs 3 lenses"),
        ({"x": [1, 2, 3], "x_error": -1}, "negative"),
        ({"x": "black_hole_mass"}, "have no"),
        ({"parameter": "colour"}, "has no colour"),
        ({"slope": 0.5}, "slope needs an x"),
        ({"x": [1, 2, 3], "slope": "2/3"}, "slope must be a finite number"),
        ({"x": [1, 2, 3], "slope": np.nan}, "slope must be a finite number"),
    ],
)
def test_bad_input_is_named(options, cause):
    lenses = [measured(15 + 0.1 * n, 0.3) for n in range(3)]
    with pytest.raises(InputError, match=cause):
        q2237dask.population(lenses, **{"parameter": "size"} | options)


def test_one_posterior_twice_is_refused():
    lenses = [measured(15.0, 0.3), measured(15.2, 0.3), measured(15.0, 0.3)]
    with pytest.raises(InputError, match="lens 1 and lens 3 come from the same data"):
        q2237dask.population(lenses, parameter="size")


@pytest.mark.parametrize(
    "failed",
    [
        measured(17.5, 0.05).assign_attrs(typicality=0.001),
        measured(17.5, 0.05).assign(effective_draws=("segment", [400.0, 2.0])),
    ],
    ids=["a network's", "the search's"],
)
def test_a_posterior_that_failed_its_checks_is_left_out_of_a_list(failed):
    sound = [measured(15.3 + 0.1 * n, 0.25) for n in range(3)]
    found = q2237dask.population([*sound, failed], parameter="size")
    assert found["lens"].values.tolist() == ["lens 1", "lens 2", "lens 3"]
    assert "Left out: lens 4, as it failed its checks." in found.attrs["warnings"]


def test_black_hole_masses_with_no_errors_do_not_flatten_the_slope():
    rng = np.random.default_rng(1)
    true_x = rng.normal(0, 0.5, 150)
    members = [
        Member.of(measured(15.5 + 0.8 * one + rng.normal(0, 0.2), 0.15), "size") for one in true_x
    ]
    blank = {"status": "done", "log_black_hole_mass_1e9_msun_error": ""}
    rows = [
        blank | {"lens": f"L{number}", "log_black_hole_mass_1e9_msun": x, "log_mbh": x}
        for number, x in enumerate(true_x + rng.normal(0, 0.4, true_x.size))
    ]

    def fitted_to(x):
        return relation_of(rows, lambda number: (members[number], Provenance()), x, None, "size")

    low, high = q2237dask.interval(fitted_to("black_hole_mass"), "slope", 0.95)
    assert low < 0.8 < high
    with pytest.raises(InputError, match="log_mbh has no errors"):
        fitted_to("log_mbh")


def test_a_relation_that_too_few_draws_carry_is_refused(monkeypatch):
    monkeypatch.setattr("q2237dask.populations.relation._FEWEST_DRAWS", 10**7)
    with pytest.raises(InputError, match=r"rests on \d+ effective draws"):
        q2237dask.population([measured(15.0, 0.3), measured(15.2, 0.3)], parameter="size")


def test_the_sampler_finds_a_narrow_correlated_gaussian_in_many_dimensions():
    rng = np.random.default_rng(0)
    matrices = [rng.normal(0, scale, (12, 20)) for scale in (1, 5)]
    data = [matrix @ np.full(20, 0.8) for matrix in matrices]
    parts = [
        lambda points, matrix=matrix, own=own: -((points @ matrix.T - own) ** 2).sum(axis=1) / 2
        for matrix, own in zip(matrices, data, strict=True)
    ]
    drawn = sample(parts, 20, 2000)
    matrix = np.vstack(matrices)
    covariance = np.linalg.inv(np.eye(20) + matrix.T @ matrix)
    mean = covariance @ matrix.T @ np.concatenate(data)
    standard = np.linalg.solve(np.linalg.cholesky(covariance), (drawn.points - mean).T)
    assert drawn.effective > 1500
    assert np.abs(standard @ drawn.weight).max() < 4 / np.sqrt(drawn.effective)
    covariance = np.cov(standard, aweights=drawn.weight)
    assert np.abs(covariance - np.eye(20)).max() < 4 * np.sqrt(2 / drawn.effective)
    assert np.trace(covariance) == pytest.approx(20, rel=0.03)


def test_sizes_over_a_thin_disks_are_a_parameter():
    x = np.array([-0.3, 0.1, 0.4, 0.9])
    members = [Member.of(measured(15.5 + one, 0.1).rename(size=SIZE), SIZE) for one in x]
    column = "log_flux_disk_radius_1e15_cm"
    rows = [{"lens": str(one), "status": "done", column: one} for one in x]
    found = relation_of(
        rows, lambda number: (members[number], Provenance()), "thin_disk", 0, SIZE, 1
    )
    low, high = q2237dask.interval(found, "thin_disk_ratio")
    assert np.sqrt(low * high) == pytest.approx(10**0.5, rel=0.03)
    assert np.log10([low, high]) + 15 == pytest.approx(q2237dask.interval(found, "intercept"), 1e-4)
