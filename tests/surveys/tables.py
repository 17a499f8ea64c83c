"""The two tables of a survey of made-up doubles, which a test may change before it writes them."""

import pandas as pd

from tests.builders import made_up_photometry

FILE = '[tables]\nlenses = "images.csv"\nphotometry = "curves.parquet"\n'


def rows_of(lens, seed, band="r", **options):
    photometry = made_up_photometry(
        "AB", seed=seed, **{"epochs": 90, "span_days": 2900.0} | options
    )
    rows = photometry.to_dataframe().reset_index()
    return rows[["image", "jd", "mag", "err"]].assign(band=band, lens=lens)


class Tables:
    def __init__(self, folder, count):
        self.folder, self.file, self.out = folder, folder / "survey.toml", folder / "out"
        self.text = FILE
        lens = {"redshift": 0.5, "source_redshift": 2.0, "ra_deg": 30.0, "dec_deg": -20.0}
        lens |= {"stellar_dispersion_kms": 220.0, "position_angle_deg": 40.0}
        self.images = pd.DataFrame(
            {"lens": f"L{number}", "image": image, "kappa": kappa, "gamma": kappa}
            | {"delay_days": delay_days, "richness": 1.23456789 + number, **lens}
            for number in range(count)
            for image, kappa, delay_days in (("A", 0.36, 0.0), ("B", 0.7, 12.0))
        )
        self.curves = pd.concat([rows_of(f"L{number}", number) for number in range(count)])

    def write(self):
        self.images.to_csv(self.folder / "images.csv", index=False)
        self.curves.to_parquet(self.folder / "curves.parquet", index=False)
        self.file.write_text(self.text)
        return self.file
