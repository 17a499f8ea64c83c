"""A commented configuration to start from."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2

from q2237dask.api.inputs.gathering import refuse_existing
from q2237dask.api.inputs.settings import Paths
from q2237dask.photometry import read_photometry
from q2237dask.photometry.options import as_list
from q2237dask.store.files import write_text


def write_config(
    out: str | Path, *, data: Paths | None = None, lens: str | None = None, **reading: Any
) -> Path:
    """Write a starting configuration for one's own lens, to a new file.

    With ``data`` it names that photometry and its images. The positions, redshifts and delays are
    left for the user, as is the band if the files name none, and nothing runs until they are given.
    The rest is derived from them.
    ``lens`` is its name, and chooses its rows where the photometry has several lenses.
    ``reading`` holds options of `read_photometry`, which are also written under ``[data]``.
    """
    reading = {key: value for key, value in reading.items() if value is not None}
    if reading.get("bands"):
        reading["bands"] = as_list(reading["bands"])
    target = Path(out)
    refuse_existing(target)
    paths = [data] if isinstance(data, str | Path) else list(data or [])
    labels = ["A", "B"]
    bands = []
    if paths:
        photometry = read_photometry(paths, lens=lens, **reading)
        labels = photometry["image"].values.tolist()
        bands = photometry.attrs["bands"]
    if isinstance(reading.get("band"), str):  # it also names the band of files that name none
        bands = [reading["band"]]
    images = [name.strip() for label in labels for name in label.split("+")]
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("q2237dask.config", ""), trim_blocks=True
    )
    # A JSON string is a TOML string too.
    templates.filters["quoted"] = lambda text: json.dumps(str(text), ensure_ascii=False)
    text = templates.get_template("starter.toml.jinja").render(
        paths=[Path(path).resolve() for path in paths], images=images, lens=lens, bands=bands
    )
    options = "".join(f"{key} = {_inline_toml(value)}\n" for key, value in reading.items())
    write_text(target, text.replace("\n[data]\n", f"\n[data]\n{options}", 1))
    return target


def _inline_toml(value: Any) -> str:
    """JSON is TOML too, but for its tables."""
    if not isinstance(value, Mapping):
        return json.dumps(value, ensure_ascii=False)
    pairs = (f"{_inline_toml(key)} = {_inline_toml(own)}" for key, own in value.items())
    return f"{{ {', '.join(pairs)} }}"
