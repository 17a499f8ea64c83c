"""Settings from presets, TOML files and ``KEY=VALUE`` overrides."""

import difflib
import re
import tomllib
from collections.abc import Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args, get_origin

import tomli_w
from pydantic import ValidationError

from q2237dask.config.profile import names_a_file
from q2237dask.config.schema import Config
from q2237dask.config.values import Table
from q2237dask.errors import InputError
from q2237dask.textfile import decode, is_number, read_bytes

Key = tuple[str, ...]  # not dotted, since the name of an image or segment may hold a dot

# Half of one lens merged with half of another would be neither.
_REPLACED_WHOLE = ("lens", "segments")
_MAX_FILE_BYTES = 1_000_000
# What the literature and other programs call a setting, without case or punctuation.
_SYNONYMS = {
    "gamma": "shear g",
    "kappa": "convergence k kappatot",
    "redshift": "z zl zd zlens lensredshift",
    "source_redshift": "zs zsrc zsource zq zqso",
    "ra_deg": "rightascension alpha",
    "dec_deg": "declination delta",
    "stellar_dispersion_kms": "sigma sigmav sigmastar velocitydispersion veldisp",
    "position_angle_deg": "pa phi theta shearangle phigamma thetagamma",
    "stellar_fraction": "fstar kappastar smoothfraction smooth s darkmatterfraction",
    "delay_days": "timedelay dt deltat lag tau",
    "systematic_error_mag": "syserr sigmasys errorfloor floor",
    "extinction_mag": "av ebv dust reddening",
    "hubble_constant_kms_mpc": "h0 h",
    "omega_matter": "om om0 omegam",
    "paths": "file files filename photometry lightcurves",
    "band": "filter passband",
    "bands": "filters passbands",
    "data_sets": "telescope telescopes",
    "mass_function": "imf",
    "cos_inclinations": "inclination inclinations cosi",
    "seed": "randomseed rng",
}
# The usual reasons why a line is not TOML. The first that fits the line is given.
_SLIPS = {
    r"[\u2018\u2019\u201c\u201d]": 'use straight quotes, as in "text"',
    r"[\u2212\u2013]": "use a plain hyphen for the minus sign",
    r'"[^"]*\\': "write a path with / or in 'single quotes', as a backslash escapes",
    r"=\s*(#.*)?$": "the value is missing",
    r"=\s*-?\d+,\d+\s*(#.*)?$": "write a decimal point, not a comma",
    r"=\s*-?(\.\d|\d+\.(?!\d))": "write a digit on each side of the decimal point",
    r"=\s*-?[\d.]+(e[-+]?\d+)?\s*(?!e[-+]?\d)[a-z%\u00b0]": "leave out the unit",
    r"=\s*(True|False|TRUE|FALSE|yes|no)\b": "write true or false",
    r"=\s*(?!true|false|inf|nan)[^-+\d\s\"'\[{]": 'put text in "quotes"',
    r"^\s*[\w.]+\s*:": "write key = value, not key: value",
}
# Kinds of value, by the start of pydantic's name for the error.
_KINDS = {"model": "a table", "dict": "a table", "list": "a list, in [brackets]"}


def packaged_folder(name: str) -> Path:
    """A top-level folder of the repository, which the wheel carries inside the package."""
    package = Path(__file__).parents[1]
    return package / name if (package / name).is_dir() else package.parent / name


@dataclass(frozen=True)
class Written:
    """Settings as they were written, with all that they extend, and not yet validated."""

    tables: dict[str, Any]
    # The keys, to two levels as in ``prior.offset_mag``, that the user's own files set, as against
    # a preset. Loaded settings no longer say, so all of theirs count.
    own_keys: frozenset[str]
    origin: str  # for messages


Settings = str | Path | Config | Written


def read_settings(config: Settings) -> Written:
    """Parse a preset or a TOML file, once. Settings that are already read pass through."""
    if isinstance(config, Written):
        return config
    if isinstance(config, Config):
        tables = config.model_dump(exclude_none=True)
        return Written(tables, frozenset(by_key(tables)), "the configuration")
    own_keys: set[str] = set()
    tables = _read(str(config), Path(), (), own_keys)
    return Written(tables, frozenset(own_keys), str(config))


def by_key(tables: Mapping[str, Any]) -> dict[str, Any]:
    """The values by key, to two levels: ``seed``, ``prior.offset_mag``, ``segments.LC1``."""
    values: dict[str, Any] = {}
    for name, table in tables.items():
        if isinstance(table, dict):
            values |= {f"{name}.{key}": value for key, value in table.items()}
        else:
            values[name] = table
    return values


def load_config(config: Settings, *, overrides: Mapping[str, Any] | None = None) -> Config:
    """Validate a preset, a TOML file or loaded settings as they stand, with nothing derived.

    `overrides` has values by dotted key, which take the place of those that are written.
    """
    written = read_settings(config)
    tables = deepcopy(written.tables) if written is config else written.tables
    for key, value in (overrides or {}).items():
        assign(tables, key, value)
    try:
        return Config.model_validate(tables)
    except ValidationError as error:
        problems = {_key(problem): _explain(problem) for problem in reversed(error.errors())}
        lines = [f"{key}: {text}" if key else text for key, text in reversed(problems.items())]
        raise InputError(f"{written.origin}: " + "\n  ".join(lines)) from None


def parse_overrides(assignments: list[str]) -> dict[str, Any]:
    """Turn ``KEY=VALUE`` strings into overrides. A value that is not TOML is text."""
    overrides = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals:
            raise InputError(f"--set takes KEY=VALUE, not {assignment!r}")
        try:
            overrides[key.strip()] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            overrides[key.strip()] = text
    return overrides


def to_toml(config: Config) -> str:
    """The complete settings, which load back to the same."""
    return tomli_w.dumps(config.model_dump(exclude_none=True))


def flattened(tables: Mapping[str, Any]) -> dict[Key, Any]:
    """Nested tables as one, whose keys are the paths to the values."""
    flat: dict[Key, Any] = {}
    for name, value in tables.items():
        inner = flattened(value) if isinstance(value, dict) else {(): value}
        flat |= {(name, *key): one for key, one in inner.items()}
    return flat


def nested(flat: Mapping[Key, Any]) -> dict[str, Any]:
    """The nested tables that `flattened` would turn into `flat`."""
    tables: dict[str, Any] = {}
    for (*parents, leaf), value in flat.items():
        table = tables
        for parent in parents:
            table = table.setdefault(parent, {})
        table[leaf] = value
    return tables


def preset_files() -> dict[str, Path]:
    """The file of each preset, by its name."""
    return {path.stem: path for path in sorted(packaged_folder("workflows").glob("*.toml"))}


def _read(
    name: str, folder: Path, children: tuple[Path, ...], own_keys: set[str]
) -> dict[str, Any]:
    """One file merged over what it extends. Unless it is a preset, its keys join ``own_keys``."""
    presets = preset_files()
    path = presets.get(name, folder / name)
    if not path.is_file() and name.lower() in presets:
        path = presets[name.lower()]
    if not path.is_file():
        raise InputError(f"{name} is neither a file nor a preset ({', '.join(presets)})")
    if path.resolve() in children:
        raise InputError(f"{path}: 'extends' leads back to this file")
    tables = parse_toml(path)
    if path.resolve() not in {preset.resolve() for preset in presets.values()}:
        own_keys.update(by_key(tables))
    _anchor_paths(tables, path.parent)
    if "extends" not in tables:
        return tables
    merged = _read(str(tables.pop("extends")), path.parent, (*children, path.resolve()), own_keys)
    if "lens" in tables:
        merged.pop("segments", None)
        merged.pop("data", None)
    for key, value in tables.items():
        both_tables = isinstance(value, dict) and isinstance(merged.get(key), dict)
        merged[key] = merged[key] | value if both_tables and key not in _REPLACED_WHOLE else value
    return merged


def _anchor_paths(tables: dict[str, Any], folder: Path) -> None:
    """Make the paths in a file's tables count from its folder. The tables may be malformed."""
    data = tables.get("data")
    if isinstance(data, dict) and isinstance(data.get("paths"), list):
        data["paths"] = [str(folder / Path(str(entry)).expanduser()) for entry in data["paths"]]
    disks = tables.get("disks")
    if isinstance(disks, dict) and names_a_file(disks.get("profile")):
        disks["profile"] = str(folder / Path(disks["profile"]).expanduser())
    lens = tables.get("lens")
    if isinstance(lens, dict) and isinstance(lens.get("images"), dict):
        for image in lens["images"].values():
            if isinstance(image, dict) and isinstance(image.get("gerlumph_map"), str):
                image["gerlumph_map"] = str((folder / image["gerlumph_map"]).absolute())


def parse_toml(path: Path, most_bytes: int = _MAX_FILE_BYTES) -> dict[str, Any]:
    """The tables in a TOML file. A mistake is named by its line and its likely cause."""
    text = decode(path, read_bytes(path, most_bytes))[0]
    # What comes along when settings are copied from a web page is removed only if it must be.
    for attempt in (text, re.sub(r"(?m)^```.*", "", re.sub(r"[^\S\n\t]", " ", text))):
        try:
            return tomllib.loads(attempt)
        except tomllib.TOMLDecodeError as error:
            problem = str(error)
    lines = attempt.rstrip().split("\n")
    place = re.search(r"at line (\d+)", problem)
    number = min(int(place[1]), len(lines)) if place else len(lines)
    line = lines[number - 1].strip()
    if re.search("overwrite|twice|[Dd]uplicate", problem):
        cause = "this key or table is given twice"
    else:
        slips = (advice for form, advice in _SLIPS.items() if re.search(form, line))
        cause = next(slips, "not key = value or [table], or a quote or bracket is left open")
    raise InputError(f"{path}, line {number}: {cause}: {line[:80]!r}")


def assign(tables: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key in nested tables, making those that are missing."""
    *parents, leaf = key.split(".")
    for parent in parents:
        tables = tables.setdefault(parent, {})
        if not isinstance(tables, dict):
            raise InputError(f"{key}: {parent} is a value, not a table")
    tables[leaf] = value


def _key(problem: Mapping[str, Any]) -> str:
    # pydantic adds the member of a union to the location, and those are no keys.
    parts = [str(part) for part in problem["loc"]]
    member = re.compile(r"(constrained-)?(str|int|float)|bool")
    return ".".join(part for part in parts if "[" not in part and not member.fullmatch(part))


def _explain(problem: Mapping[str, Any]) -> str:
    kind = problem["type"]
    value = problem["input"]
    if kind == "extra_forbidden":
        return _unknown_key(*map(str, problem["loc"]))
    if kind == "missing":
        return "this key is required"
    if kind == "value_error":
        return str(problem["ctx"]["error"])
    if kind in ("too_short", "too_long", "string_too_short", "string_too_long"):
        limit = problem["ctx"].get("min_length") or problem["ctx"]["max_length"]
        things = "characters" if isinstance(value, str) else "entries"
        side = "more" if "short" in kind else "fewer"
        return f"has {len(value)} {things}, and needs {limit} or {side}"
    text = f"{problem['msg'][0].lower()}{problem['msg'][1:]}"
    expected = _KINDS.get(kind.partition("_")[0])
    if expected:
        text = f"input should be {expected}"
    quoted = kind in ("float_type", "int_type") and isinstance(value, str) and is_number(value)
    return f"{text}, not {value!r:.60}" + ("; remove the quotes" if quoted else "")


def _unknown_key(*location: str) -> str:
    """Offer the key that was meant: of this table if one fits, and else of another."""
    *parents, typed = location
    tables = dict(_tables(Config, ()))
    here: tuple[str, ...] = ()
    for place in tables:
        pairs = zip(place, parents, strict=False)
        if len(place) == len(parents) and all(part in ("NAME", own) for part, own in pairs):
            here = place
            break
    bare = re.sub(r"[\W_]", "", typed).lower()
    for place in [here, *tables]:
        keys = tables[place].model_fields
        meant = [
            key for key in keys if bare in (key.replace("_", ""), *_SYNONYMS.get(key, "").split())
        ]
        # A key is often typed without its unit.
        meant = meant or [
            key for key in keys if place == here and f"_{typed.lower()}_" in f"_{key}_"
        ]
        if meant and place == here:
            return f"unknown key (did you mean {' or '.join(meant)}?)"
        if meant:
            return (
                f"unknown key here; it belongs in another table, as {'.'.join([*place, meant[0]])}"
            )
    close = difflib.get_close_matches(typed.lower(), tables[here].model_fields, n=1)
    if close:
        return f"unknown key (did you mean {close[0]}?)"
    return f"unknown key; this table has {', '.join(tables[here].model_fields)}"


def _tables(kind: Any, place: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], type[Table]]]:
    """Each table of the schema with its place, where NAME stands for any image or segment."""
    if isinstance(kind, type) and issubclass(kind, Table):
        yield place, kind
        for key, field in kind.model_fields.items():
            yield from _tables(field.annotation, (*place, key))
    for inner in get_args(kind):
        yield from _tables(inner, (*place, "NAME") if get_origin(kind) is dict else place)
