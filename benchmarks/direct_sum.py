"""A single epoch's pretrained posterior beside the exact one: python -m benchmarks.direct_sum

With one band, one mass, Gaussian errors and no delays, the likelihood is a sum over the pixels of
wide patterns, with the quasar's brightness integrated out. Truths are read from other patterns.
"""

import numpy as np
from scipy import ndimage

import q2237dask
from q2237dask.api.inputs.settings import resolve_lens
from q2237dask.cluster.process import tune_process
from q2237dask.config import Config
from q2237dask.neural.pretrained.estimator import Pretrained
from q2237dask.patterns.rays.convolution import convolve, disk_filter, transform
from q2237dask.patterns.rays.shooting import shoot
from q2237dask.photometry import make_photometry
from q2237dask.physics.disk import Disk
from q2237dask.physics.geometry import lens_geometry
from q2237dask.physics.macro import MacroModel
from q2237dask.physics.ridges import EvenedStars
from q2237dask.physics.stars import draw_stars
from q2237dask.simulation.light_curves import macro_fluxes, macro_magnitudes

LENSES = {"HE0435": 0.3, "RXJ1131": 0.6, "Q2237": None, "HE1104": 0.5}  # stellar mass fractions
TRUTHS = 150
_MASS_MSUN = 0.3
_FLOOR_MAG = 0.1
_ERROR_MAG = 0.01
_SIDE_RE, _PIXELS = 64.0, 2048
_KEPT_PIXELS = 100_000
_SIZE_EDGES = np.linspace(np.log10(3e13), 17, 15)  # of the prior, in log10 cm
_SHARE_EDGES = np.linspace(0, 0.7, 8)
_STEP_MAG = 0.02
_MAG_EDGES = np.arange(-5, 5, _STEP_MAG)


def _middles(edges: np.ndarray) -> np.ndarray:
    return (edges[1:] + edges[:-1]) / 2


def settings_of(name: str) -> Config:
    """A catalogue lens with one model and one mass, exact flux ratios, and no dust or delays."""
    changes = {
        "data.band": "F814W",
        "stars.mean_masses_msun": [_MASS_MSUN],
        "pretrained.macro_error": 0,
        "nuisances.dust_mag": [0, 0],
        "nuisances.error_floor_mag": [_FLOOR_MAG, _FLOOR_MAG],
    }
    if LENSES[name]:
        changes["lens.stellar_mass_fraction"] = LENSES[name]
    config = resolve_lens("quick", name, changes)
    table = config.lens.model_dump(exclude_none=True)
    for image, flux in zip(table["images"].values(), macro_fluxes(config).sum(axis=0), strict=True):
        for key in ("delay_error_days", "delay_range_days", "unknown"):
            image.pop(key, None)
        image |= {"delay_days": 0.0, "systematic_error_mag": 0.0}
        image |= {"unmicrolensed_flux": flux, "unmicrolensed_flux_error": _ERROR_MAG * flux}
    return q2237dask.load_config(config, overrides={"lens": table})


def magnifications(rng: np.random.Generator, config: Config) -> np.ndarray:
    """Random pixels of new patterns, over the macro model, as [image, size, pixel]."""
    einstein_cm = lens_geometry(config.lens, config.cosmology).einstein_radius_cm(_MASS_MSUN)
    grid = {"side_cm": _SIDE_RE * einstein_cm, "shot_pixels": _PIXELS, "pixels": _PIXELS}
    disks = [Disk(10**size, 1.0, 0.0) for size in _middles(_SIZE_EDGES)]
    gains = [disk_filter(disk, position_angle_deg=0.0, **grid) for disk in disks]
    found = []
    for image in config.lens.images.values():
        macro = MacroModel(image.kappa, image.gamma)
        stars = draw_stars(rng, macro, _SIDE_RE, stellar_fraction=image.stellar_fraction)
        stars = EvenedStars.in_box(stars, macro, _SIDE_RE).at(0)
        frame = shoot(macro, stars, side_re=_SIDE_RE, pixels=_PIXELS, lattice_re=0.05)
        spectrum = transform(frame / abs(macro.magnification))
        pixels = rng.integers(_PIXELS**2, size=_KEPT_PIXELS)
        found.append([convolve(spectrum, gain).ravel()[pixels].clip(1e-3) for gain in gains])
    return np.array(found)


def _diluted_mag(magnification: np.ndarray, share: float) -> np.ndarray:
    return -2.5 * np.log10(share + (1 - share) * magnification)


def densities(magnification: np.ndarray, noise_mag: float) -> np.ndarray:
    """Of each image's observed microlensing, as [size, share, image, magnitude]."""
    counts = [
        [
            [np.histogram(_diluted_mag(one, share), _MAG_EDGES)[0] for one in by_image]
            for share in _middles(_SHARE_EDGES)
        ]
        for by_image in magnification.swapaxes(0, 1)
    ]
    return ndimage.gaussian_filter1d(np.array(counts, float), noise_mag / _STEP_MAG) + 1e-6


def exact_posterior(density: np.ndarray, mag: np.ndarray) -> np.ndarray:
    """[size, share], from each image's magnitude less its unmicrolensed one."""
    steps = np.rint((mag - mag.mean()) / _STEP_MAG).astype(int)
    shifted = [np.roll(density[:, :, image], -step, -1) for image, step in enumerate(steps)]
    likelihood = np.prod(shifted, axis=0).sum(axis=-1)
    return likelihood / likelihood.sum()


def compare(name: str) -> None:
    """Print one lens's row."""
    rng = np.random.default_rng(0)
    config = settings_of(name)
    noise_mag = np.hypot(_FLOOR_MAG, 2**0.5 * _ERROR_MAG)
    density = densities(magnifications(rng, config), noise_mag)
    others = magnifications(rng, config)
    images = list(config.lens.images)
    rows = []
    for _ in range(TRUTHS):
        size, share = (rng.integers(count) for count in density.shape[:2])
        drawn = others[np.arange(len(images)), size, rng.integers(_KEPT_PIXELS, size=len(images))]
        mag = _diluted_mag(drawn, _middles(_SHARE_EDGES)[share]) + rng.normal(
            0, noise_mag, len(images)
        )
        observed = 21 + mag + macro_magnitudes(config)
        photometry = make_photometry(
            [2_461_000.5], [observed], [[_ERROR_MAG] * len(images)], images
        )
        draws = Pretrained(config, photometry).posterior()
        log_radius = (draws["log_disk_area_cm2"].values - np.log10(np.pi)) / 2
        cells = (log_radius, draws["unmicrolensed_share"].values, (_SIZE_EDGES, _SHARE_EDGES))
        network = np.histogram2d(*cells, weights=draws["weight"].values)[0] + 1e-9
        both = exact_posterior(density, mag), network / network.sum()
        bits = [np.log2(one[size, share] * one.size) for one in both]
        medians = [np.interp(0.5, np.cumsum([0, *one.sum(axis=1)]), _SIZE_EDGES) for one in both]
        lost_bits = np.sum(both[0] * np.log2(both[0] / both[1]))
        rows.append([*bits, lost_bits, medians[1] - medians[0]])
    exact, network, lost, gap_dex = np.transpose(rows)
    cells = f"{exact.mean():.2f} | {network.mean():.2f} | {lost.mean():.3f}"
    print(
        f"| {name} | {cells} | {gap_dex.mean():+.2f}, with a scatter of {gap_dex.std():.2f} |",
        flush=True,
    )


if __name__ == "__main__":
    tune_process()
    print("Bits on the size and the share together, and the network's median size less the sum's")
    print("| Lens | The sum's bits | The network's | Its divergence, in bits | Median, in dex |")
    for lens in LENSES:
        compare(lens)
