"""The HTML templates, with escaping on."""

import jinja2

TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("q2237dask.report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
