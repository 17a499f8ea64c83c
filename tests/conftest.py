import os
import shutil
from pathlib import Path

import dask
import pytest
from distributed import Client
from hypothesis import settings

import q2237dask
from q2237dask.photometry import to_csv
from tests.builders import awkward_config, learned_config, made_up_photometry, tiny_config
from tests.report.browser import browser_tab

_SHARED = ("learned_run", "slurm")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _own_cache_folder(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real photometry is not in ../shared/data")
    return folder


@pytest.fixture(scope="session")
def tiny_run(tmp_path_factory):
    """A finished run. Copy it before changing it."""
    folder = tmp_path_factory.mktemp("tiny")
    data = folder / "curves.csv"
    data.write_text(to_csv(made_up_photometry()))
    return q2237dask.run(tiny_config(), out=folder / "run", data=data, workers=1, quiet=True)


@pytest.fixture(scope="session")
def awkward_run(tmp_path_factory):
    """A blend, a delay, smooth matter to infer, and markup for names."""
    out = tmp_path_factory.mktemp("awkward") / "run"
    with _workers_in_this_process() as client:
        return q2237dask.run(awkward_config(), out=out, cluster=client, quiet=True)


@pytest.fixture(scope="session")
def learned_run(tmp_path_factory):
    """Both estimators, from the library inside its folder. Copy it before changing it."""
    out = tmp_path_factory.mktemp("learned") / "run"
    with _workers_in_this_process() as client:
        return q2237dask.run(learned_config(), out=out, cluster=client, quiet=True)


# Not for the session: Dask's threads draw from `random`, and Hypothesis takes that for a test's.
@pytest.fixture(scope="module")
def client():
    with _workers_in_this_process() as client:
        yield client


def _workers_in_this_process():
    # As the manual asks of a scheduler. On a busy machine, stealing would move patterns.
    with dask.config.set({"distributed.scheduler.work-stealing": False}):
        return Client(
            n_workers=2,
            threads_per_worker=1,
            processes=False,
            memory_limit=0,
            set_as_default=False,
            dashboard_address="127.0.0.1:0",
            host="127.0.0.1",
            protocol="tcp",
        )


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing takes longer than a tiny search."""
    monkeypatch.setattr("q2237dask.report.page.render_page", lambda *arguments: "")


@pytest.fixture(scope="session")
def tab(tmp_path_factory):
    found = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    if (program := next(found, None)) is None or os.name != "posix":
        pytest.skip("there is no Chromium on the PATH")
    with browser_tab(program, tmp_path_factory.mktemp("profile")) as tab:
        yield tab


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests of a costly fixture are slow. Their files go to one process, which makes it once."""
    groups = {item.path: name for item in items for name in _SHARED if name in item.fixturenames}
    for item in items:
        if set(_SHARED) & set(item.fixturenames):
            item.add_marker(pytest.mark.slow)
        item.add_marker(pytest.mark.xdist_group(groups.get(item.path, item.path.parent.name)))
