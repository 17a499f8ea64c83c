"""Options that several commands share."""

from collections.abc import Callable
from functools import wraps
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from q2237dask.errors import InputError

ConfigName = Annotated[
    str, Argument(metavar="CONFIG", help="A TOML file, or a preset: demo, quick, laptop, paper.")
]
RunPath = Annotated[Path, Argument(metavar="DIR", help="A run's folder.")]
Data = Annotated[
    list[Path] | None,
    Option(metavar="PATH", help="A file or folder of photometry, or `catalogue`. Repeatable."),
]
Nights = Annotated[
    list[Path] | None,
    Option("--data", metavar="PATH", help="Photometry whose nights and errors to copy."),
]
Cluster = Annotated[
    str | None,
    Option(metavar="FILE|ADDRESS", help="A cluster's YAML file or a scheduler. Default: local."),
]
Workers = Annotated[int | None, Option(min=1, metavar="N", help="How many workers to start.")]
Seed = Annotated[int | None, Option(min=0, metavar="N", help="The random seed.")]
Patterns = Annotated[Path | None, Option(metavar="DIR", help="A pattern library to make or reuse.")]
Estimator = Annotated[
    str | None,
    Option(
        metavar="search|learned|both|pretrained",
        help="Default: the configuration's; learned with --lens or --bands.",
    ),
]
Lens = Annotated[str | None, Option(metavar="NAME", help="A lens that `lenses` lists.")]
Bands = Annotated[
    str | None, Option(metavar="V,g,I", help="Bands to fit together. Sizes refer to the first.")
]
Band = Annotated[
    str | None, Option(metavar="V", help="The band to keep, and that of files that name none.")
]
Columns = Annotated[
    str | None,
    Option(metavar="NAMES", help="Names for all columns, or OLD=NEW for some, with commas."),
]
TimeOffset = Annotated[
    str | None,
    Option(metavar="DAYS", help="What makes the times Julian dates. Or FILE=DAYS, with commas."),
]
Images = Annotated[
    str | None,
    Option(metavar="A,B", help="The images to read. A=ID,B=ID says which identifier each has."),
]
DataSets = Annotated[
    str | None, Option(metavar="auto|file|one", help="What shares its magnitude offsets.")
]
RegressSeeing = Annotated[
    bool | None, Option("--regress-seeing", help="Take out errors that follow the seeing.")
]
Mass = Annotated[float | None, Option(metavar="MSUN", help="Fix the mean mass.")]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change a setting: search.batches=224. Repeatable."),
]
_OF_A_FIT = {
    "cluster": Cluster,
    "workers": Workers,
    "seed": Seed,
    "settings": Settings,
    "patterns": Patterns,
    "estimator": Estimator,
    "lens": Lens,
    "bands": Bands,
}
# Each is the key of that name under [data].
_OF_THE_READER = {
    "band": Band,
    "columns": Columns,
    "time_offset_days": TimeOffset,
    "images": Images,
    "data_sets": DataSets,
    "regress_seeing": RegressSeeing,
}


def of_a_fit(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command `run`'s options. Its `**shared` gets them under their Python names."""
    return _with_overrides(command, _OF_A_FIT)


def of_a_simulation(command: Callable[..., None]) -> Callable[..., None]:
    """As `of_a_fit`, for a command that needs no estimator and no cluster."""
    names = ("seed", "settings", "lens", "bands")
    return _with_overrides(command, {name: _OF_A_FIT[name] for name in names})


def of_the_reader(command: Callable[..., None], **more: Any) -> Callable[..., None]:
    """Give a command the reader's options. Its last parameter gets them, and any `more`."""

    @wraps(command)
    def call(time_offset_days: str | None, **arguments: Any) -> None:
        if time_offset_days is not None:
            arguments["time_offset_days"] = _days_by_file(time_offset_days)
        command(**arguments)

    *own, _ = signature(command).parameters.values()
    shared = [
        Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=kind)
        for name, kind in (more | _OF_THE_READER).items()
    ]
    call.__signature__ = Signature([*own, *shared])  # type: ignore[attr-defined]
    return call


def _with_overrides(command: Callable[..., None], flags: dict[str, Any]) -> Callable[..., None]:
    """Add `flags` and the reader's, and pass the reader's and --set on as `overrides`."""

    @wraps(command)
    def call(settings: list[str] | None, **arguments: Any) -> None:
        reading = {f"data.{key}": arguments.pop(key, None) for key in _OF_THE_READER}
        typed = {key: value for key, value in reading.items() if value is not None}
        command(**arguments, overrides=overrides(settings) | typed)

    return of_the_reader(call, **flags)


def _days_by_file(text: str) -> float | dict[str, float]:
    try:
        if "=" not in text:
            return float(text)
        entries = (entry.rpartition("=") for entry in text.split(","))
        return {name.strip(): float(days) for name, _, days in entries}
    except ValueError:
        raise InputError(f"--time-offset-days takes DAYS or FILE=DAYS, not {text!r}") from None


def overrides(settings: list[str] | None) -> dict[str, Any]:
    """The KEY=VALUE of each --set, as a mapping from dotted keys to values."""
    from q2237dask.config.files import parse_overrides

    return parse_overrides(settings or [])


def check_figure_file(out: Path) -> None:
    """Refuse a figure's file that exists or has another type, before any work is done."""
    from q2237dask.api.inputs.gathering import refuse_existing

    if out.suffix.lower() not in (".png", ".pdf"):
        raise InputError(f"{out} must end in .png or .pdf")
    refuse_existing(out)
