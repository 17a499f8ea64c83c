import numpy as np
import pytest
import xarray as xr

from q2237dask.api.inputs.safeguards import match_photometry
from q2237dask.api.inputs.settings import resolve_lens
from q2237dask.config import load_config
from q2237dask.errors import InputError
from q2237dask.lenses.scatter import excess_scatter_mag
from q2237dask.photometry import make_photometry, read_photometry, triplet_systematic_errors


def curves(labels, systematic_mag=0.01, walk_mag=0.0, nights=300, cadence_days=4, seed=0):
    """A quasar that walks by ``walk_mag`` a day, seen 500 days later in each next image."""
    rng = np.random.default_rng(seed)
    days = np.cumsum(rng.integers(cadence_days - 1, cadence_days + 2, nights))
    quasar = np.cumsum(rng.normal(0, walk_mag, days[-1] + 500 * len(labels)))
    mag = quasar[days[:, None] + 500 * np.arange(len(labels))]
    mag += rng.normal(0, np.hypot(0.005, systematic_mag), mag.shape)
    return make_photometry(2455000.0 + days, mag, np.full(mag.shape, 0.005), labels)


def matched(name, photometry, **overrides):
    return match_photometry(resolve_lens("quick", name, overrides), photometry)


@pytest.mark.parametrize(
    ("name", "labels", "expected"),
    [
        ("PG1115", "C A B", {"A": ["A1", "A2"], "B": ["B"], "C": ["C"]}),
        ("PG1115", "A1 A2 C", {"A1": ["A1"], "A2": ["A2"], "C": ["C"]}),
        ("WFI2033", "a b c", {"a": ["A1", "A2"], "b": ["B"], "c": ["C"]}),
        ("WFI2033", "A1+A2 B", {"A1+A2": ["A1", "A2"], "B": ["B"]}),
        ("SDSSJ0924", "A B", {"A": ["A", "D"], "B": ["B"]}),
        ("SDSSJ0924", "AD B", {"AD": ["A", "D"], "B": ["B"]}),
        ("SDSSJ0924", "A B D", {"A": ["A"], "B": ["B"], "D": ["D"]}),
        ("HE0435", "B A", {"A": ["A"], "B": ["B"]}),
    ],
)
def test_labels_find_their_images_and_matching_again_changes_nothing(name, labels, expected):
    given = curves(labels.split(), nights=40)
    config, photometry = matched(name, given)
    assert config.lens.light_curves == expected
    assert photometry["image"].values.tolist() == list(expected)
    assert list(config.lens.at(0.55).images) == list(config.lens.images)
    assert given.attrs["notes"] == []
    again = match_photometry(config, photometry)
    assert again[0] == config
    xr.testing.assert_identical(again[1], photometry)


def test_labels_that_the_user_assigns_are_kept():
    swapped = {"lens.images.A.light_curve": "B", "lens.images.B.light_curve": "A"}
    config, _ = matched("HE1104", curves(["A", "B"]), **swapped)
    assert config.lens.light_curves == {"B": ["A"], "A": ["B"]}


@pytest.mark.parametrize(
    ("name", "labels", "message"),
    [
        ("PG1115", "A B C D", "has A, B, C, D, but PG1115.080 has the images A1, A2, B, C"),
        ("PG1115", "A A1 B", "A1 would be in both A and A1"),
        ("HE1104", "A", "two light curves or more"),
        ("HE0435", "A+D B", "delays differ by 13.8 days"),
    ],
)
def test_a_mismatch_is_refused(name, labels, message):
    with pytest.raises(InputError, match=message):
        matched(name, curves(labels.split(), nights=5))


def test_a_light_curve_with_no_delay_is_refused():
    unknown = {"lens.images.C": {"east_arcsec": -0.786, "north_arcsec": 0.183}}
    with pytest.raises(InputError, match=r"delay of C is not known\. Set lens\.images\.C\.delay_d"):
        matched("SDSSJ0924", curves(list("ABC"), nights=8), **unknown)


def test_the_users_delays_and_errors_stay_whenever_they_are_given():
    photometry = curves(list("ABC"), 0.02)
    mine = {"lens.images.C.delay_days": 5, "lens.images.B.systematic_error_mag": 0}
    config, _ = matched("SDSSJ0924", photometry, **mine)
    assert [one.systematic_error_mag for one in config.lens.leading_images] == pytest.approx(
        [0.02, 0, 0.02], abs=0.003
    )
    later = resolve_lens(
        resolve_lens("quick", "SDSSJ0924", {}),
        None,
        mine | {"lens.images.C.delay_error_days": None},
    )
    assert match_photometry(later, photometry)[0] == config


def test_a_lens_with_its_own_model_is_left_alone():
    config, photometry = load_config("quick"), curves(["X", "Y"])
    assert match_photometry(config, photometry) == (config, photometry)


def test_the_quasars_variability_is_not_taken_for_noise():
    photometry = curves(list("ABCD"), np.array([0.005, 0.01, 0.01, 0.03]), 0.01, nights=1000)
    assert triplet_systematic_errors(photometry)["A"] > 0.009
    estimates = list(excess_scatter_mag(photometry).values())
    assert estimates == pytest.approx([0.005, 0.01, 0.01, 0.03], abs=0.0021)


@pytest.mark.parametrize("label", ["band", "data_set"])
def test_offsets_between_bands_or_data_sets_are_not_taken_for_noise(label):
    photometry = curves(["A", "B"], nights=600)
    odd = np.arange(600) % 2
    photometry = photometry.assign_coords({label: ("epoch", np.array(["V", "R"])[odd])})
    photometry["mag"] += odd[:, None]
    config, _ = matched("HE1104", photometry)
    errors = [image.systematic_error_mag for image in config.lens.images.values()]
    assert errors == pytest.approx([0.01, 0.01], abs=0.002)


def test_what_is_assumed_is_said():
    config, photometry = matched("HE1104", curves(["A", "B"], cadence_days=100))
    assert config.lens.images["A"].systematic_error_mag == 0.005
    notes = " ".join(photometry.attrs["notes"])
    for words in ("too few close nights", "double's is largely assumed", "radius is assumed"):
        assert words in notes


@pytest.mark.parametrize(
    ("name", "file"),
    [
        ("HE0435", "HE0435_Bonvin2016.rdb"),
        ("RXJ1131", "RXJ1131_Tewes2013.rdb"),
        ("HE1104", "he1104_JApJ798_95_R.csv"),
        ("FBQ0951", "q0951LT_USNO_DES_PS_2008_2023.dat"),
        ("PG1115", "PG1115_Bonvin2018.dat"),
    ],
)
def test_real_light_curves_correlate_best_near_the_catalogues_delays(shared_data, name, file):
    config, photometry = matched(name, read_photometry(shared_data / "other-lenses" / file))
    jd, mag = photometry["jd"].values, photometry["mag"].values
    degree = int(np.ptp(jd) / 500) + 1  # takes out the microlensing

    def correlation(curve, lag_days):
        after = np.clip(np.searchsorted(jd, jd + lag_days), 1, jd.size - 1)
        close = (
            (jd[after] - jd[after - 1] < 35) & (jd + lag_days > jd[0]) & (jd + lag_days < jd[-1])
        )
        pair = np.c_[mag[close, 0], np.interp(jd[close] + lag_days, jd, mag[:, curve])]
        trends = np.polynomial.chebyshev.chebvander((jd[close] - jd.mean()) / np.ptp(jd), degree)
        return np.corrcoef((pair - trends @ np.linalg.lstsq(trends, pair)[0]).T)[0, 1]

    for curve, image in list(enumerate(config.lens.leading_images))[1:]:
        lags_days = np.linspace(-1, 1, 81) * (20 + 1.2 * abs(image.delay_days))
        best_days = max(lags_days, key=lambda lag: correlation(curve, lag))
        assert best_days == pytest.approx(image.delay_days, abs=4, rel=0.12)
