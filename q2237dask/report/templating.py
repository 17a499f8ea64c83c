"""The HTML templates, with escaping on."""

import jinja2

from q2237dask.inference.estimator import estimator_named
from q2237dask.inference.explaining.odds import odds_sentence
from q2237dask.model.parameters import PARAMETERS
from q2237dask.report import numbers
from q2237dask.report.drivers import drivers

TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("q2237dask.report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
TEMPLATES.globals.update(
    PARAMETERS=PARAMETERS,
    ESTIMATORS=numbers.ESTIMATORS,
    estimator_named=estimator_named,
    drivers=drivers,
    odds_sentence=odds_sentence,
    named=numbers.named,
    in_order=numbers.in_order,
    with_error=numbers.with_error,
)
