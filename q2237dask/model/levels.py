"""The priors of the nuisances whose level the pretrained network infers.

A *level* says how strong an effect is in one lens, such as the size of its seasonal errors. The
other estimators average over the levels, or take them to be zero.
"""

from q2237dask.config.schema import Nuisances
from q2237dask.model.distributions import Lag, Uniform

_MOST_SHARE_SCATTER = 0.3  # of the width of the share's prior


def level_priors(nuisances: Nuisances) -> dict[str, Uniform]:
    """Each level's prior, by the name of its parameter."""
    least_share, most_share = nuisances.unmicrolensed_share
    return {
        "echo_days": Lag(*_ends(nuisances.echo_days)),
        "season_mag": Uniform(*_ends(nuisances.season_mag)),
        "constant_flux": Uniform(*_ends(nuisances.constant_flux)),
        "share_scatter": Uniform(0.0, _MOST_SHARE_SCATTER * (most_share - least_share)),
        "dust_mag": Uniform(*_ends(nuisances.dust_mag)),
        "error_floor_mag": Uniform(*_ends(nuisances.error_floor_mag)),
    }


def _ends(setting: list[float]) -> tuple[float, float]:
    low, high = setting
    return low, high
