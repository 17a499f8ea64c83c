"""What --cluster names: this machine, a job queue, or a scheduler that is already running."""

import difflib
import math
import re
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask
import yaml
from dask.system import CPU_COUNT
from dask.utils import parse_bytes
from distributed.system import MEMORY_LIMIT

from q2237dask.cluster.environment import OWN_PROCESS
from q2237dask.cluster.keys import KINDS, checked, is_empty, is_key, seconds_of
from q2237dask.cluster.queues import cluster_class
from q2237dask.config.files import packaged_folder
from q2237dask.errors import InputError

_KIND = re.compile(r"(slurm|pbs)[^.]*$|^(local)$|\b(htcondor|lsf|moab|oar|sge)$")
_FOR_DASK = ("distributed", "temporary-directory")
_DEFAULTS = {
    # Walltimes and cancelled jobs kill workers through no fault of their tasks.
    "scheduler": {"allowed-failures": 6},
    # At Dask's own rates, watching the workers takes several percent of their cores.
    "worker": {"profile": {"interval": "100ms"}},
    "admin": {
        "tick": {"interval": "250ms"},
        "system-monitor": {"interval": "2s", "gil": {"enabled": False}},
    },
}
_FIXED = {
    # Stealing would send an animation after its trials, where the trials should go to it.
    "scheduler": {"work-stealing": False},
    # A worker always has a web server. With no routes it has nothing to show, and needs no secret.
    "worker": {"http": {"routes": []}},
    "nanny": {"environ": {OWN_PROCESS: "yes"}},
}


@dataclass(frozen=True)
class ClusterFile:
    """A cluster to start. ``options`` are keyword arguments of its Dask class."""

    path: Path
    kind: str
    workers: int
    worker_bytes: int
    options: dict[str, Any]
    patience_seconds: float
    dask_settings: dict[str, Any]  # for the scheduler and every worker


def is_address(cluster: object) -> bool:
    """Whether a value of --cluster is a scheduler's address, and no file."""
    text = str(cluster)
    return "://" in text or (text.rpartition(":")[2].isdigit() and ":" in text)


def read_cluster_file(
    name: str | Path | None, workers: int | None, wanted_bytes: float = 1
) -> ClusterFile:
    """The cluster that a YAML file, or a packaged one's name, describes.

    ``workers`` overrides the file's number. Where neither gives one, a local cluster starts only as
    many as can have ``wanted_bytes`` each.
    """
    path, chosen = _find(Path(name or "local"))
    tables = _load(path)
    kind, title, table = _one_cluster(tables, chosen, path)
    where = f"{path}: {title}"
    options = checked(table, kind, where)
    asked = options.pop("n_workers", None)
    workers = workers or asked
    if kind == "local":
        limit = options.pop("memory_limit", "auto")
        each = 0 if limit == "auto" else parse_bytes(limit)
        workers = workers or max(min(CPU_COUNT, int(MEMORY_LIMIT // (each or wanted_bytes))), 1)
        each = each or MEMORY_LIMIT // workers
    else:
        processes = options.setdefault("processes", options["cores"])
        if processes > options["cores"]:
            raise InputError(f"{where}.processes is more than {title}.cores")
        each = parse_bytes(options["memory"]) // processes
        workers = math.ceil((workers or 1) / processes) * processes
    try:
        patience = seconds_of(tables.get("queue-timeout", "6h"))
    except ValueError as error:
        raise InputError(f"{path}: queue-timeout {error}") from None
    return ClusterFile(path, kind, workers, each, options, patience, _dask_settings(tables, path))


def _find(path: Path) -> tuple[Path, str]:
    """The file, and the name after it in FILE:NAME."""
    file, _, chosen = str(path).rpartition(":")
    for one, name in ((path, ""), (Path(file), chosen)):
        if one.expanduser().is_file():
            return one.expanduser(), name
    packaged = packaged_folder("cluster_configs") / f"{path.name.removesuffix('.yaml')}.yaml"
    names = (packaged.stem, str(Path("cluster_configs", packaged.name)))
    if str(path) in names and packaged.is_file():
        return packaged, ""
    raise InputError(
        f"--cluster {path} is not a file, a scheduler's address, or one of {', '.join(KINDS)}"
    )


class _Loader(yaml.SafeLoader):
    """YAML would read the walltime 4:00:00 as 14400, and the account 0123 as 83."""

    def whole_number(self, node: yaml.ScalarNode) -> int | str:
        return node.value if re.match(r"0.|.*:", node.value) else self.construct_yaml_int(node)


_Loader.add_constructor("tag:yaml.org,2002:int", _Loader.whole_number)


def _load(path: Path) -> dict[str, Any]:
    try:
        tables = yaml.load(path.read_bytes(), _Loader)
    except (OSError, ValueError, yaml.YAMLError) as error:
        raise InputError(f"cannot read {path}: {error}") from None
    pairs = tables.items() if isinstance(tables, dict) else ()
    tables = {str(key).replace("_", "-"): value for key, value in pairs if value not in (None, "")}
    # A centre's file also has tables for other programs, but no loose key that could be ours.
    queues = tables["jobqueue"] if isinstance(tables.get("jobqueue"), dict) else {}
    for key, value in (*tables.items(), *queues.items()):
        if is_key(key) and not is_empty(value):
            raise InputError(f"{path}: {key} belongs in the table of slurm, pbs or local")
        close = difflib.get_close_matches(str(key), [*_FOR_DASK, "queue-timeout"], 1, 0.8)
        if close and close[0] not in tables:
            raise InputError(f"{path}: {key}: unknown key (did you mean {close[0]}, at the top?)")
    return tables


def _one_cluster(tables: dict[str, Any], chosen: str, path: Path) -> tuple[str, str, dict]:
    """Its kind, title and table. Centres describe several, under jobqueue or a machine's name."""
    named = dict(tables)
    for parent, inner in tables.items():
        if isinstance(inner, dict) and parent not in (*KINDS, *_FOR_DASK):
            named |= {
                f"{parent}.{key}".removeprefix("jobqueue."): one for key, one in inner.items()
            }
    found = []
    for title, table in named.items():
        kind = _KIND.search(title.lower())
        is_chosen = not chosen or chosen in (title, *title.split("."))
        if kind and is_chosen and isinstance(table, dict):
            found.append(("".join(kind.groups("")), title, table))
    # dask-jobqueue's own file has a table for every queue, and only a size shows which is meant.
    sizes = ("cores", "memory", "n-workers", "memory-limit")
    found = [one for one in found if any(map(one[2].get, sizes))] or found
    usable = [one for one in found if one[0] in KINDS]
    if not usable:
        has = ", ".join([title for _, title, _ in found] or tables) or "nothing"
        raise InputError(
            f"{path} must hold a table {chosen or 'local, jobqueue.slurm or jobqueue.pbs'}, and"
            f" it has {has}. For another queue, start its scheduler and give --cluster ADDRESS"
        )
    if len(usable) > 1:
        usable = [one for one in usable if _can_submit(one[0])] or usable
    if len(usable) > 1:
        titles = [title for _, title, _ in usable]
        raise InputError(
            f"{path} describes {' and '.join(titles)}; choose one, as in {path}:{titles[0]}"
        )
    return usable[0]


def _can_submit(kind: str) -> bool:
    return kind == "local" or bool(shutil.which(cluster_class(kind).job_cls.submit_command))


def _dask_settings(tables: dict[str, Any], path: Path) -> dict[str, Any]:
    own = {key: tables[key] for key in _FOR_DASK if key in tables}
    own = _fitted(own, dask.config.merge(*dask.config.defaults), f"{path}: ")
    return dask.config.merge({"distributed": _DEFAULTS}, own, {"distributed": _FIXED})


def _fitted(table: dict[Any, Any], defaults: dict[str, Any], where: str) -> dict[str, Any]:
    """Dask's settings, with tables where Dask has them. An empty one would erase its defaults."""
    fitted = {}
    for typed, value in table.items():
        key = dask.config.canonical_name(str(typed), defaults)
        default = defaults.get(key)
        if isinstance(value, dict):
            inner = default if isinstance(default, dict) else {}
            fitted[key] = _fitted(value, inner, f"{where}{key}.")
        elif not isinstance(default, dict):
            fitted[key] = value
        elif not is_empty(value):
            raise InputError(f"{where}{key} must be a table, not {value!r}")
    return fitted
