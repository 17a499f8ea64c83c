"""A pretrained run does no more than it needs, and answers before it draws."""

import json
import os
import subprocess
import sys

import pytest
import xarray as xr

import q2237dask
from q2237dask.photometry import to_csv
from tests.builders import made_up_photometry, tiny_config

_RUN = """
import sys
import q2237dask

def loaded(*names):
    print([name for name in names if name in sys.modules])

def answered(summary):
    loaded("matplotlib")

q2237dask.run(
    "quick", data="curves.csv", estimator="pretrained", out="run", quiet=True, on_summary=answered
)
loaded("matplotlib", "q2237dask.search", "q2237dask.cluster.connection")
"""


@pytest.fixture(autouse=True)
def curves(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(map(os.path.abspath, sys.path)))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "curves.csv").write_text(to_csv(made_up_photometry(epochs=60)))


def test_it_answers_before_it_draws_and_loads_no_search_or_cluster():
    done = subprocess.run([sys.executable, "-c", _RUN], capture_output=True, text=True, check=True)
    assert done.stdout.splitlines() == ["[]", "['matplotlib']"]


def test_its_one_posterior_outlives_other_reports_and_a_later_search(tmp_path, client, no_figures):
    options = {"data": "curves.csv", "out": "run", "quiet": True}
    run = q2237dask.run(tiny_config(), estimator="pretrained", **options)
    assert list(run.path.rglob("posterior*.zarr")) == [run.path / "posterior.zarr"]
    first = xr.open_zarr("run/posterior.zarr").load()
    assert first.attrs["lens"] == run.config.lens.name
    summary = json.loads((run.path / "summary.json").read_text())
    assert "repeats_prior" in summary["posterior"]["speed_kms"]

    assert q2237dask.write_report("run", sigma_kms=500)["prior_sigma_kms"] == 500
    assert q2237dask.write_report("run")["posterior"] == summary["posterior"]

    both = q2237dask.run(tiny_config(), estimator="search", cluster=client, **options)
    assert list(both.posteriors) == ["search", "pretrained"]
    assert both.posteriors["pretrained"]["weight"].equals(first["weight"])
    again = q2237dask.write_report("run")["estimators"]["pretrained"]["posterior"]
    assert again["speed_kms"]["median"] == summary["posterior"]["speed_kms"]["median"]
