"""A commented configuration to start from."""

import json
from itertools import pairwise
from pathlib import Path

import jinja2

from q2237dask.commands.inputs import Paths, refuse_existing
from q2237dask.photometry import read_photometry
from q2237dask.store.files import write_text

_LONGEST_SEGMENT_DAYS = 2200.0


def write_config(out: str | Path, *, data: Paths | None = None) -> Path:
    """Write a starting configuration for one's own lens, to a new file.

    With ``data`` it names that photometry and its images, and cuts it into segments of six years
    or less. The lens's own numbers are left for the user, and nothing runs until they are given.
    """
    target = Path(out)
    refuse_existing(target)
    paths = [data] if isinstance(data, str | Path) else list(data or [])
    images, segments = ["A", "B"], []
    if paths:
        photometry = read_photometry(paths)
        images = photometry["image"].values.tolist()
        first, last = int(photometry["jd"].min()), int(photometry["jd"].max()) + 1
        count = int((last - first) // _LONGEST_SEGMENT_DAYS) + 1
        edges = [first + (last - first) * index // count for index in range(count + 1)]
        segments = list(pairwise(edges))
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("q2237dask.config", ""), trim_blocks=True
    )
    # A JSON string is a TOML string too.
    templates.filters["quoted"] = lambda text: json.dumps(str(text), ensure_ascii=False)
    text = templates.get_template("starter.toml.jinja").render(
        paths=[Path(path).resolve() for path in paths], images=images, segments=segments
    )
    write_text(target, text)
    return target
