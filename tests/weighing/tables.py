"""Trial tables whose likelihood is a known function of the parameters."""

import numpy as np

from q2237dask.config import load_config
from q2237dask.search.fitting.batch import draw_parameters
from q2237dask.search.fitting.problem import Problem
from q2237dask.search.fitting.trials import Trials
from q2237dask.search.stored.trial_table import batch_record, trial_table
from tests.builders import PAPER_DISKS, TINY, made_up_photometry


def table_of(log_likelihood, batches=70, seed=0, luck=0.0, chi2_dof=None, **settings):
    """One trial a draw. ``luck`` scatters each batch's likelihood about its true mean."""
    overrides = {"segments": TINY["segments"], "seed": seed, "posterior.variability_match": 0}
    overrides |= {key.replace("__", "."): value for key, value in settings.items()}
    problem = Problem.from_photometry(
        load_config("quick", overrides=PAPER_DISKS | overrides), made_up_photometry()
    )
    rng = np.random.default_rng(seed)
    records = []
    for batch in range(batches):
        draws = draw_parameters(problem.config, problem.geometry, batch)
        found = {}
        for index, target in enumerate(problem.targets):
            lucky = luck * rng.standard_normal() - luck**2 / 2
            chi2 = np.array([chi2_dof(rng) * target.segment.dof if chi2_dof else 0.0])
            for number, disk in enumerate(draws.disks):
                found[index, number] = [
                    Trials(
                        starts_cm=np.zeros((1, 4, 2)),
                        log_weight=np.array([lucky + log_likelihood(index, draws, disk, velocity)]),
                        combinations=1.0,
                        chi2=chi2,
                        offsets_mag=np.zeros((1, 1, 4)),
                        band_power=target.bands.noise_power[None],
                    )
                    for velocity in draws.velocities_kms[number]
                ]
        records.append(batch_record(problem, batch, found))
    # So far apart that the segments are independent, as these likelihoods are.
    apart = {"segment_middles_jd": [1e12 * index for index in range(len(problem.targets))]}
    return trial_table(problem, records).assign_attrs(apart)


def flat(segment, draws, disk, velocity):
    return 0.0


def peaked(segment, draws, disk, velocity):
    """Gaussian in the eastward velocity, about 500 and 300 km/s, and in log mass."""
    east = (velocity[0] - (500, 300)[segment]) / 300
    return -(east**2) / 2 - (np.log10(draws.mean_mass_msun / 0.3) / 0.8) ** 2 / 2
