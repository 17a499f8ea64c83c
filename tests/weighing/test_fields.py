import numpy as np
import pytest
import xarray as xr

from q2237dask import posterior
from q2237dask.search.stored.trial_table import concatenate_tables
from q2237dask.search.weighing.fields import Fields
from tests.weighing.tables import peaked, table_of


def test_a_field_used_again_adds_nothing():
    once = table_of(peaked, 28, luck=1.0, chi2_dof=lambda rng: rng.uniform(1.5, 4))
    once = once.assign(draw_field=once["draw_batch"] * 3 + 5)
    again = once.assign(
        draw_batch=once["draw_batch"] + 28, draw_index=once["draw_index"] + once.sizes["draw"]
    )
    twice = concatenate_tables([once, again])
    single, double = (posterior(table, resamples=20) for table in (once, twice))
    assert double["field"].values.tolist() == twice["draw_field"].values.tolist()
    assert double.attrs["wanted_draws"] == single.attrs["wanted_draws"]
    for name in ("rescale", "effective_draws", "estimate", "log_evidence_error"):
        assert double[name].values == pytest.approx(single[name].values, rel=1e-4)
    # Without the column, as in a table of format 1, each batch is a field.
    apart = posterior(twice.drop_vars("draw_field"), rescale=single["rescale"], resamples=0)
    assert apart["effective_draws"].values == pytest.approx(2 * single["effective_draws"].values)


def test_a_field_that_serves_several_masses_is_drawn_again_as_one():
    # Twenty fields serve the masses 1 and 2, ten of them also 3, and five others only 4.
    field = np.r_[0:20, 0:20, 0:10, 20:25]
    mass = np.repeat([1.0, 2.0, 3.0, 4.0], [20, 20, 10, 5])
    fields = Fields.from_draws(
        xr.Dataset({"field": ("draw", field), "mean_mass_msun": ("draw", mass)})
    )
    counts = fields.resampled_counts(np.random.default_rng(1), 3000)[:, fields.use_of_draw]
    assert counts[:, :20] == pytest.approx(counts[:, 20:40])
    luck = np.random.default_rng(2).standard_normal(25)[field]
    for own in (mass == value for value in (1, 3, 4)):
        assert counts[:, own].mean(axis=1) == pytest.approx(1)
        error = luck[own].std(ddof=1) / own.sum() ** 0.5
        assert (counts * luck)[:, own].mean(axis=1).std() == pytest.approx(error, rel=0.08)
