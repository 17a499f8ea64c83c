"""The rescaling's error, and the variability match that undoes its bias."""

import numpy as np
import pytest

from q2237dask import posterior
from q2237dask.config import load_config
from q2237dask.search.fitting.problem import Problem
from q2237dask.search.fitting.trials import Sampled, score
from q2237dask.search.weighing.summary import summarise
from tests.builders import PAPER_DISKS, TINY, made_up_photometry
from tests.weighing.tables import flat, table_of


@pytest.fixture(scope="module")
def table():
    return table_of(flat, 28, search__velocities=2)


def test_the_rescaling_error_is_the_shift_at_twice_the_rescaling(table):
    chi2_dof = 1.5 + 0.1 * np.log10(table["mean_mass_msun"] / 0.01)
    table = table.assign(chi2=chi2_dof * table["dof"][table["segment_index"]].values)
    own = posterior(table, rescale=1.2, resamples=3)
    blunter = posterior(table, rescale=2.4)
    found, other = (summarise(one, table, None, 28) for one in (own, blunter))
    for ours, theirs in ((found, other), (found["segments"]["late"], other["segments"]["late"])):
        mass, moved = (one["posterior"]["mean_mass_msun"] for one in (ours, theirs))
        assert mass["rescale_error"] == pytest.approx(moved["median"] - mass["median"])
        assert mass["rescale_error"] > mass["median"]
    assert found["segments"]["late"]["best_unrefined_chi2_dof"] == pytest.approx(1.5)
    assert 0 < found["segments"]["late"]["noise_floor_chi2_dof"] < 1


def test_the_variability_match_keeps_flat_curves_from_winning(table):
    """Curves as lively as the data's but unlike them lose to flat ones in a rescaled chi-square."""
    config = load_config("quick", overrides=PAPER_DISKS | {"segments": TINY["segments"]})
    problem = Problem.from_photometry(config, made_up_photometry(drift_mag=1.0, seed=1))
    fits = []
    for target in problem.targets:
        segment = target.segment
        lively = -(segment.mag - segment.mag.mean(axis=1, keepdims=True))
        curves = np.array([lively, 0 * lively]) + segment.mag.mean(axis=1, keepdims=True)
        fits.append(score(target, Sampled(np.zeros((2, 4, 2)), np.zeros(2), 1.0), curves))
    place = table["segment_index"].values, (table["log_disk_area_cm2"].values > 31.5).astype(int)
    table = table.assign(
        chi2=table["chi2"].copy(data=np.array([one.chi2 for one in fits])[place]),
        band_power=table["band_power"].copy(data=np.array([one.band_power for one in fits])[place]),
        observed_power=table["observed_power"].copy(
            data=[one.bands.observed_power(one.segment) for one in problem.targets]
        ),
    )
    rescale = [one.chi2[0] / 1.3 / dof for one, dof in zip(fits, table["dof"].values, strict=True)]

    def share_of_flat(**changes):
        settings = config.posterior.model_dump() | {"smooth": False} | changes
        result = posterior(
            table.assign_attrs(posterior_settings=settings), rescale=rescale, resamples=0
        )
        return float(result["weight"][result["log_disk_area_cm2"] > 31.5].sum())

    assert share_of_flat(variability_match=0) > 0.9
    assert share_of_flat() < 0.1
