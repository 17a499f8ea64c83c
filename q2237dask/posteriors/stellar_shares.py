"""The share of the matter that is in stars at each image, which is what papers quote."""

from typing import Any

import numpy as np
import xarray as xr

from q2237dask.config import Config
from q2237dask.posteriors.marginals import LEVELS, Marginal


def local_stellar_shares(config: Config, posterior: xr.Dataset) -> dict[str, Any]:
    """Each image's median and intervals, as summary.json has them. It is empty for a fixed model.

    The share rises with the one parameter that sets it, so their quantiles correspond.
    """
    lens = config.lens
    name = "stellar_mass_fraction" if lens.models else "fraction_scale"
    if name not in posterior or np.ptp(posterior[name].values) == 0:
        return {}
    levels = np.array(list(LEVELS.values()))
    values = Marginal.of(posterior, name).quantiles(posterior["weight"].values, levels)
    shares = {image: one.stellar_fraction * values for image, one in lens.images.items()}
    if lens.stellar_mass_fractions:
        models = [lens.at(one) for one in values.clip(*lens.stellar_mass_fractions)]
        scale = np.mean(config.stars.fraction_scales)
        shares = {
            image: scale * np.array([model.images[image].stellar_fraction for model in models])
            for image in lens.images
        }
    return {
        image: {
            "median": float(one[0]),
            "interval68": one[1:3].tolist(),
            "interval95": one[3:].tolist(),
        }
        for image, one in shares.items()
    }
