"""The cost of a survey from two tables: python -m benchmarks.survey COUNT OUT [WORKERS]

It makes up COUNT lenses, nine in ten of them doubles, with 824 visits in six bands over ten years.
Their microlensing is a smooth random curve, which serves for costs and says nothing of accuracy.
It plans the survey, fits it, repeats it, and repeats it with a new night for one lens in a hundred.
"""

import resource
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import parquet
from scipy import ndimage, signal

_VISITS = {"u": 56, "g": 80, "r": 184, "i": 184, "z": 160, "y": 160}
_ERRORS_MAG = {"u": 0.04, "g": 0.015, "r": 0.015, "i": 0.02, "z": 0.03, "y": 0.05}
_DAYS = 3652
_LEAD_DAYS = 200  # of the quasar's curve, before the first night
_FIRST_MJD = 61_000.2
_FILE = '[tables]\nlenses = "images.csv"\nphotometry = "curves.parquet"\n'


def images_of(number: int) -> pd.DataFrame:
    """One lens's rows of the table of images. Its minima come first, and its saddles trail."""
    rng = np.random.default_rng([number, 0])
    if number % 10:
        kappa = rng.uniform([0.32, 0.62], [0.42, 0.85])
        delays_days = np.array([0, rng.uniform(15, 60)])
    else:
        kappa = rng.uniform([0.33, 0.38, 0.57, 0.6], [0.4, 0.43, 0.62, 0.7])
        delays_days = np.append(0, np.sort(rng.uniform(2, 20, 3)))
    images = {"lens": f"L{number}", "image": list("ABCD")[: kappa.size]}
    images |= {"kappa": kappa, "gamma": kappa, "delay_days": delays_days}
    images |= {"position_angle_deg": rng.uniform(10, 180, kappa.size)}
    lens = {
        "redshift": rng.uniform(0.3, 0.8),
        "source_redshift": rng.uniform(1.3, 2.8),
        "ra_deg": rng.uniform(0, 360),
        "dec_deg": rng.uniform(-60, 0),
        "stellar_dispersion_kms": rng.uniform(180, 280),
        "black_hole_mass_msun": 10 ** rng.uniform(8, 9.7),
        "black_hole_mass_error_dex": 0.3,
    }
    return pd.DataFrame(images | lens)


def photometry_of(number: int, has_new_night: bool) -> pd.DataFrame:
    """One lens's rows of the table of photometry."""
    rng = np.random.default_rng([number, 1])
    band = np.repeat(list(_VISITS), list(_VISITS.values()))
    in_season = np.flatnonzero(np.arange(_DAYS) % 365.25 < 220)
    days = rng.choice(in_season, band.size, replace=False)
    band = np.append(band, "r")
    days = np.append(days, in_season[-1] + 3)
    err = np.array([_ERRORS_MAG[one] for one in band])
    walk = signal.lfilter([0.012], [1, -0.998], rng.standard_normal(_LEAD_DAYS + _DAYS))
    quasar_mag = ndimage.gaussian_filter1d(walk, 5)
    frames = []
    for image in images_of(number).itertuples():
        lensing_mag = 5 * ndimage.gaussian_filter1d(rng.standard_normal(_DAYS), 500)
        mag = 21 + 2.5 * np.log10(abs(1 - 2 * image.kappa)) + lensing_mag[days]
        mag += quasar_mag[_LEAD_DAYS + days - round(image.delay_days)]
        seasons_mag = rng.normal(0, 0.015, (len(_VISITS), 10))
        mag += seasons_mag[np.unique(band, return_inverse=True)[1], (days // 365.25).astype(int)]
        mag += err * rng.standard_normal(days.size)
        columns = {"lens": image.lens, "image": image.image, "band": band}
        frame = pd.DataFrame(columns | {"mjd": _FIRST_MJD + days, "mag": mag, "mag_err": err})
        frames.append(frame if has_new_night else frame[:-1])
    return pd.concat(frames)


def write_tables(folder: Path, count: int, with_new_nights: bool) -> None:
    """Write a survey's file and its two tables, a hundred lenses at a time."""
    (folder / "survey.toml").write_text(_FILE)
    pd.concat(map(images_of, range(count))).to_csv(folder / "images.csv", index=False)
    schema = pa.Schema.from_pandas(photometry_of(0, False), preserve_index=False)
    with parquet.ParquetWriter(folder / "curves.parquet", schema) as writer:
        for first in range(0, count, 100):
            numbers = range(first, min(first + 100, count))
            rows = pd.concat(photometry_of(n, with_new_nights and n == first) for n in numbers)
            writer.write_table(pa.Table.from_pandas(rows, schema, preserve_index=False))


def timed(label: str, folder: Path, count: int, *options: str) -> None:
    """Run the command, and print its CPU time with that of its workers."""
    command = [sys.executable, "-m", "q2237dask", "survey", str(folder / "survey.toml"), *options]
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    began = time.monotonic()
    with (folder / f"{label}.log").open("w") as log:
        code = subprocess.run(command, stdout=log, stderr=log).returncode
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    seconds = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    print(
        f"{label}: exit code {code}, {seconds:.1f} CPU-s ({seconds / count:.3f} a lens) in"
        f" {time.monotonic() - began:.0f} s; the largest process so far took"
        f" {after.ru_maxrss / 2**20:.2f} GiB",
        flush=True,
    )


def main(count: str, out: str, workers: str = "1") -> None:
    """Work in the new folder ``out``. With 0 ``workers`` it only plans."""
    folder = Path(out)
    folder.mkdir()
    lenses = int(count)
    write_tables(folder, lenses, with_new_nights=False)
    timed("plan", folder, lenses, "--plan")
    if not int(workers):
        return
    options = ("--out", str(folder / "out"), "--workers", workers)
    timed("fit", folder, lenses, *options)
    files = [path for path in (folder / "out").rglob("*") if path.is_file()]
    kilobytes = sum(path.stat().st_size for path in files) / 1000
    print(f"A lens takes {len(files) / lenses:.2f} files and {kilobytes / lenses:.0f} kB")
    timed("repeat", folder, lenses, *options)
    write_tables(folder, lenses, with_new_nights=True)
    timed("new-nights", folder, lenses, *options)


if __name__ == "__main__":
    main(*sys.argv[1:])
