"""What a message tells the user to type must work."""

import ast
import html
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import typer

import q2237dask
from q2237dask.api.inputs.gathering import with_photometry
from q2237dask.api.inputs.job import Job
from q2237dask.api.inputs.settings import resolve_config
from q2237dask.cli import app
from q2237dask.config import load_config, to_toml
from q2237dask.config.files import parse_overrides
from q2237dask.errors import InputError
from q2237dask.photometry import to_csv
from q2237dask.posteriors.words import how_to_add
from tests.builders import made_up_photometry

SOURCE = Path(q2237dask.__file__).parent
FLAG = r"(?<![\w-])--[a-z][a-z0-9-]*"


def messages():
    """Each error's text, each template's code, and whatever else quotes a command."""
    for path in SOURCE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Raise):
                yield ast.unparse(node)
            elif isinstance(node, ast.Constant) and "`q2237dask " in str(node.value):
                yield from re.findall("`(q2237dask .*?)`", node.value)
    for path in SOURCE.rglob("*.html"):
        yield from re.findall("<code>(.*?)</code>", path.read_text(encoding="utf-8"))


def test_every_flag_that_is_advised_belongs_to_its_command():
    commands = typer.main.get_command(app).commands
    flags = {name: {o for p in one.params for o in p.opts} for name, one in commands.items()}
    seen = set()
    for text in messages():
        named = re.search(rf"q2237dask ({'|'.join(flags)})\b", text)
        advised = set(re.findall(FLAG, text)) - {"--dashboard"}  # which is a worker's
        assert advised <= (flags[named[1]] if named else set().union(*flags.values())), text
        seen |= advised
    assert {"--sigma", "--bands", "--estimator"} <= seen


@pytest.fixture
def data(tmp_path):
    path = tmp_path / "curves.csv"
    path.write_text(to_csv(made_up_photometry(epochs=90, span_days=600.0)))
    return path


def test_the_search_accepts_a_lens_from_positions_as_advised(data, tmp_path):
    def job(overrides, estimator):
        config = resolve_config(
            "quick", [data], None, overrides, estimator=estimator, lens="HE0435"
        )
        return Job.of(*with_photometry(config), tmp_path / "run", insist=True)

    with pytest.raises(InputError, match="cannot fit stellar_mass_fraction"):
        job({}, "both")
    advice = how_to_add(job({}, None).config, "search")
    overrides = parse_overrides(re.findall(r"--set (\S+)", advice))
    assert set(job(overrides, re.search(r"--estimator (\w+)", advice)[1]).estimators) == {
        "search",
        "learned",
    }


def test_the_search_is_advised_for_the_first_of_several_bands():
    config = load_config("quick", overrides={"data.bands": ["g", "I"]})
    assert how_to_add(config, "search").endswith("--estimator both --bands g")
    assert "another --out" not in how_to_add(load_config("quick"), "search")


@pytest.mark.slow
def test_naming_the_band_as_the_report_advises_gives_the_size_at_2500_angstrom(
    tiny_run, tmp_path, client, monkeypatch
):
    monkeypatch.setattr("q2237dask.report.page.figures", dict)
    out = shutil.copytree(tiny_run.path, tmp_path / "run")
    config = load_config(tiny_run.config, overrides={"lens.usual_band": None})
    for word, value in (("BAND", "Rmine"), ("ANGSTROM", "6500"), (None, None)):
        run = q2237dask.run(config, out=out, cluster=client, quiet=True)
        page = html.unescape((out / "report.html").read_text(encoding="utf-8"))
        advice = re.findall(r"<code>--set (.*?)</code>", page)
        assert bool(advice) == (run.summary["sizes"]["at_2500_angstrom"] is None) == bool(word)
        changes = parse_overrides([one.replace(word, value) for one in advice])
        config = load_config(config, overrides=changes)


@pytest.mark.parametrize(("quasar_mag", "noise_mag"), [(0.5, 0.0), (0.0, 0.45)])
def test_an_error_that_was_derived_is_not_blamed_on_the_user(tmp_path, quasar_mag, noise_mag):
    photometry, rng = made_up_photometry(epochs=90, span_days=900.0), np.random.default_rng(3)
    photometry["mag"] += quasar_mag * np.sin(photometry["jd"] / 11)
    photometry["mag"] += rng.normal(0, noise_mag, photometry["mag"].shape)
    (data := tmp_path / "curves.csv").write_text(to_csv(photometry))
    config, observed = with_photometry(resolve_config("quick", [data], None, {}, lens="Q2237"))
    assert "systematic_error_mag" not in str(observed.attrs["doubts"])
    # Nor when the run is repeated from its saved settings.
    (saved := tmp_path / "config.toml").write_text(to_toml(config))
    again = with_photometry(resolve_config(saved, None, None, {}))[1]
    assert "systematic_error_mag" not in str(again.attrs["doubts"])
    typed = resolve_config(saved, None, None, {"lens.images.B.systematic_error_mag": 0.001})
    assert ("far below" in str(with_photometry(typed)[1].attrs["doubts"])) == bool(noise_mag)
