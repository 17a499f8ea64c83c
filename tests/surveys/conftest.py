"""A finished survey of three doubles, and a copy of it that a test may change and repeat."""

import csv
import shutil

import pytest

import q2237dask
from q2237dask.photometry import to_csv
from tests.builders import made_up_photometry

SURVEY = """
estimator = "pretrained"
data.band = "R"
[[lenses]]
lens = "HE1104"
data = "0.csv"
richness = 1.23457
[[lenses]]
lens = "QJ0158"
data = "1.csv"
richness = 4.5
[[lenses]]
lens = "FBQ0951"
data = "2.csv"
richness = 7
"""


class Survey:
    def __init__(self, folder, client):
        self.folder, self.client = folder, client
        self.file, self.out = folder / "survey.toml", folder / "out"
        self.table = self.out / "lenses.csv"

    def run(self, **options):
        options = {"cluster": self.client, "figures": False, "quiet": True} | options
        return q2237dask.survey(self.file, out=self.out, **options)

    def observe(self, number, **options):
        options = {"epochs": 90, "span_days": 2900.0, "seed": number} | options
        (self.folder / f"{number}.csv").write_text(to_csv(made_up_photometry("AB", **options)))

    def edit(self, old, new):
        assert old in self.file.read_text()
        self.file.write_text(self.file.read_text().replace(old, new))

    def rows(self):
        with self.table.open(encoding="utf-8", newline="") as file:
            return list(csv.DictReader(file))

    def column(self, name):
        return [row[name] for row in self.rows()]

    def save(self, rows, encoding="utf-8", first_line="", **dialect):
        with self.table.open("w", encoding=encoding, newline="") as file:
            file.write(first_line)
            writer = csv.DictWriter(file, list(rows[0]), **dialect)
            writer.writeheader()
            writer.writerows(rows)

    def with_column(self, name, cells):
        return [row | {name: cell} for row, cell in zip(self.rows(), cells, strict=True)]


@pytest.fixture(scope="module", autouse=True)
def _no_explanations():
    """A run's explanation shoots rays, which takes longer than a whole small survey."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("q2237dask.neural.outcome.can_be_explained", lambda nights: False)
        yield


@pytest.fixture(scope="module")
def _finished(tmp_path_factory, client):
    survey = Survey(tmp_path_factory.mktemp("finished"), client)
    survey.file.write_text(SURVEY)
    for number in range(3):
        survey.observe(number)
    assert survey.run()["failed"] == []
    return survey.folder


@pytest.fixture
def survey(_finished, tmp_path, client, monkeypatch):
    """Its page has no figures, which take longer than its fits."""
    monkeypatch.setattr("q2237dask.report.survey._svg", lambda *arguments: "")
    return Survey(shutil.copytree(_finished, tmp_path / "survey"), client)
