"""Opening a run, which for a lens of a survey may have to be made first."""

from pathlib import Path

from q2237dask.api.explore import Run


def open_run(path: str | Path) -> Run:
    """Open a run lazily, whether or not it has finished.

    A run of an earlier release is read through an upgraded copy, and stays as it is.

    Given ``DIR/lenses/NAME`` for a fitted lens of the survey in ``DIR`` that has no run yet, it
    first makes that run and its report, which takes some seconds.
    """
    folder = Path(path).expanduser().absolute()
    if not folder.exists() and (folder.parent.parent / "survey.json").is_file():
        # Imported here, since most runs open without all that a fit needs.
        from q2237dask.api.surveys.work import make_stored_run

        make_stored_run(folder)
    return Run(folder)
