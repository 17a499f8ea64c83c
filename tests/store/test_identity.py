"""Each setting is changed in turn, and spoils the products that it should."""

import json

import numpy as np
import pytest

from q2237dask.config import Config, load_config
from q2237dask.config.schema import Nuisances
from q2237dask.config.values import Table
from q2237dask.store import identity
from q2237dask.store.identity import Product, changes, photometry_digest, record_of
from tests.builders import made_up_photometry

BASE = load_config("demo", overrides={"data.bands": ["V", "g"]})
# Written out again on purpose: whatever is missing here must spoil a run's trials.
FREE = {
    "": """estimator paths data.lens data.images columns time_offset_days data_sets batches
        regress_seeing are_magnitudes keep_glitches refined_fits keep path library.window_pixels
        use_flux_ratios""",
    "REPORT": """purpose credit band name usual_band black_hole_mass_msun eddington_ratio
        unlensed_flux_mjy unlensed_ab_mag flux_wavelength_angstrom extinction_mag
        extinction_error_mag rescale effective_draws smooth variability_match
        independent_segments fine_truths black_hole_mass_error_dex luminosity_erg_s""",
    "POSTERIOR REPORT": "weights redshift_range macro_error",
    "NETWORKS POSTERIOR REPORT": """steps white_noise slow_errors stray_share constant_flux
        quasar_mag quasar_memory_days quasar_smoothing_days echo_days season_mag delay_error_days
        delay_range_days systematic_errors_mag dust_mag error_floor_mag unmicrolensed_flux
        unmicrolensed_flux_error""",
    "TRACKS NETWORKS POSTERIOR REPORT": """simulations networks held_out_truths fields
        nuisances.unmicrolensed_share""",
    "TRUTHS TRACKS NETWORKS POSTERIOR REPORT": "bands wavelengths_angstrom",
}
IN_A_FIELD = """kappa gamma position_angle_deg stellar_fraction models mass_function mass_slope
    mass_range profile side_re animation.error_mag library.seed"""


def every_key(table, place=()):
    for key, value in table:
        if isinstance(value, Table):
            yield from every_key(value, (*place, key))
        elif key in ("images", "segments") and value:
            yield from every_key([*value.values()][1], (*place, key, [*value][1]))
        else:
            yield place, key


def spoiled(before, now):
    record = json.loads(json.dumps(record_of(before)))
    return {product.name for product in Product if changes(product, record, now)}


def with_another(table, place, key):
    """Unvalidated, so that any key can be changed alone."""
    if place:
        inner = table[place[0]] if isinstance(table, dict) else getattr(table, place[0])
        key, value = place[0], with_another(inner, place[1:], key)
    else:
        value = "gaussian" if key == "profile" else another(getattr(table, key))
    return (
        table | {key: value} if isinstance(table, dict) else table.model_copy(update={key: value})
    )


def another(value):
    if isinstance(value, bool):
        return not value
    if isinstance(value, int | float):
        return 2 * value + 1
    return [*value, "another"] if isinstance(value, list) else "another"


@pytest.mark.filterwarnings("ignore:Pydantic serializer warnings")
def test_each_setting_spoils_what_depends_on_it():
    keys = list(every_key(BASE))
    assert len(keys) > 100
    for place, key in keys:
        names = {key, ".".join([*place, key])}
        free = [products for products, own in FREE.items() if names & set(own.split())]
        if place in (("search",), ("shards",)) and not free:
            free = ["TRIALS TRUTHS REPORT"]
        expected = set((free or ["TRIALS TRUTHS TRACKS NETWORKS POSTERIOR REPORT"])[0].split())
        changed = with_another(BASE, place, key)
        for found in (spoiled(BASE, changed), spoiled(changed, BASE)):
            assert found - {"FIELDS"} == expected, names
            assert "FIELDS" in found or not names & set(IN_A_FIELD.split()), names
            assert "FIELDS" not in found or not free, names


def test_each_rule_names_a_setting():
    keys = {
        (*("*" if part == "B" else part for part in place), key) for place, key in every_key(BASE)
    }
    assert set(identity._RULES) <= {key[:length] for key in keys for length in range(1, 5)}


def test_a_new_setting_spoils_everything_unless_it_has_its_default():
    class NewerNuisances(Nuisances):
        moonlight_mag: float = 0.1

    class Newer(Config):
        nuisances: NewerNuisances = NewerNuisances()

    tables = BASE.model_dump(exclude_none=True)
    assert spoiled(BASE, Newer.model_validate(tables)) == set()
    tables["nuisances"]["moonlight_mag"] = 0.3
    assert spoiled(BASE, Newer.model_validate(tables)) == set(Product.__members__)


def test_a_lone_band_is_a_label_and_order_is_not():
    plain = load_config("quick")
    named = {"data.bands": ["mine"], "data.wavelengths_angstrom": {"mine": 5432.0}}
    assert spoiled(plain, load_config(plain, overrides=named)) == {"REPORT"}
    images = dict(reversed(plain.model_dump(exclude_none=True)["lens"]["images"].items()))
    assert len(spoiled(plain, load_config(plain, overrides={"lens.images": images}))) == len(
        Product
    )


def test_the_digest_covers_every_point_and_group_and_no_name():
    photometry = made_up_photometry(epochs=4)
    digests = [photometry_digest(photometry)]
    for name in ("jd", "mag", "err"):
        for index in np.ndindex(photometry[name].shape):
            changed = photometry.copy(deep=True)
            changed[name].values[index] += 1e-4
            digests.append(photometry_digest(changed))
    for label in ("data_set", "band"):
        digests.append(
            photometry_digest(photometry.assign_coords({label: ("epoch", list("aabb"))}))
        )
        renamed = photometry.assign_coords({label: ("epoch", list("VVVV"))})
        assert photometry_digest(renamed) == digests[0]
    assert len(set(digests)) == len(digests)
