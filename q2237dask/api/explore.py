"""A run, as users hold it."""

from q2237dask.results import Results


class Run(Results):
    """A run's folder. Each part is opened when it is first used, and its arrays when read."""

    def _repr_html_(self) -> str:
        # Matplotlib takes a second to import, and most uses of a run draw nothing.
        from q2237dask.report.page import summary_html

        return summary_html(self)
