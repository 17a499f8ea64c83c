from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real photometry is not in ../shared/data")
    return folder


@pytest.fixture(scope="session")
def tiny_run(tmp_path_factory):
    """A finished run. Copy it before changing it."""
    import q2237dask
    from q2237dask.photometry import to_csv
    from tests.builders import made_up_photometry, tiny_config

    folder = tmp_path_factory.mktemp("tiny")
    data = folder / "curves.csv"
    data.write_text(to_csv(made_up_photometry()))
    return q2237dask.run(tiny_config(), out=folder / "run", data=data, workers=1, quiet=True)
