"""Writes that either happen whole or not at all, and reads that notice damage."""

import json
import os
import shutil
import uuid
import zlib
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numcodecs
import numpy as np
import xarray as xr
import zarr
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

from q2237dask.errors import InputError
from q2237dask.store import lock
from q2237dask.store.variables import FORMAT_VERSION

PARTIAL_SUFFIX = ".partial"
_ROWS_IN_A_CHUNK = 2**18
_ROWS_AT_ONCE = 4 * _ROWS_IN_A_CHUNK
_GROWING_DIMS = ("trial", "draw")
_SIZE_KEY = "chunk_bytes"
_CHECKSUM_KEY = "metadata_crc32"

_Reader = Callable[[tuple[Any, ...]], np.ndarray]  # gets a slice or indices for each axis

# The codecs that any release wrote, and the only ones that are read. People hand each other runs,
# and a codec such as pickle would run their code.
_WRITTEN_CODECS = ("blosc", "crc32", "delta", "pcodec", "vlen-utf8", "zstd")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path, for a file or a folder, that takes the place of ``path`` on success."""
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex}{PARTIAL_SUFFIX}")
    try:
        yield temporary
        lock.check()
        if path.is_dir() or temporary.is_dir():
            replace_folder(temporary, path)
        else:
            os.replace(temporary, path)  # noqa: PTH105
    finally:
        remove(temporary)


def replace_folder(new: Path, path: Path) -> None:
    """Move the folder ``new`` to ``path``, in place of whatever is there.

    No rename goes over a full folder, so the old one waits beside it until the new is there.
    """
    old = _replaced(path)
    try:
        if path.exists():
            remove(old)
            path.rename(old)
        os.replace(new, path)  # noqa: PTH105
    except BaseException:
        if old.exists() and not path.exists():
            old.rename(path)
        raise
    remove(old)


def _replaced(path: Path) -> Path:
    return path.with_name(f".{path.name}.replaced")


def restore_replaced(folder: Path) -> None:
    """Put back any store whose writer was killed between its two renames. Hold the lock."""
    for old in [*folder.glob(".*.replaced"), *folder.glob("*/.*.replaced")]:
        path = old.with_name(old.name.removeprefix(".").removesuffix(".replaced"))
        if path.exists():
            remove(old)
        else:
            old.rename(path)


def remove(path: Path) -> None:
    """Delete a file, a link or a whole folder, if it exists."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write a text file in UTF-8, whole or not at all."""
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def read_json(path: Path) -> dict[str, Any] | None:
    """The table in a JSON file, or None where it is missing. One with no table is damaged."""
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
    except (FileNotFoundError, NotADirectoryError):
        return None
    except ValueError:
        content = None
    if not (content and isinstance(content, dict)):
        raise DamagedStoreError(path, "cannot be read")
    return content


def sound_json(path: Path) -> dict[str, Any] | None:
    """As `read_json`, but None for a damaged file too, for a caller that can do without it."""
    try:
        return read_json(path)
    except DamagedStoreError:
        return None


def write_dataset(
    path: Path,
    dataset: xr.Dataset,
    *,
    encoding: dict[str, dict[str, Any]] | None = None,
    more: Iterable[xr.Dataset] = (),
) -> None:
    """Write a Zarr store. Each of ``more`` is appended along the trials and draws.

    Trials are read and written a part at a time, so a lazy dataset may be larger than memory.
    """
    dataset = dataset.drop_encoding()
    encoding = dict(encoding or {})
    growing = [
        str(n) for n, v in dataset.variables.items() if v.dims and v.dims[0] in _GROWING_DIMS
    ]
    for name in growing:
        encoding[name] = {"chunks": (_ROWS_IN_A_CHUNK, *dataset[name].shape[1:])}
    encoding = {
        str(name): _with_checksum(variable, encoding.get(str(name), {}))
        for name, variable in dataset.variables.items()
    }
    whole = dataset
    dataset = whole.isel(trial=slice(_ROWS_AT_ONCE), missing_dims="ignore")
    rest = (
        whole.isel(trial=slice(begin, begin + _ROWS_AT_ONCE)).drop_dims("draw", errors="ignore")
        for begin in range(_ROWS_AT_ONCE, whole.sizes.get("trial", 0), _ROWS_AT_ONCE)
    )
    # Every chunk is written, even a blank one, so that a missing chunk always means damage.
    with replacing(path) as temporary, zarr.config.set({"array.write_empty_chunks": True}):
        # Zarr format 2 specifies strings and consolidated metadata, which xarray relies on.
        dataset.to_zarr(
            temporary, encoding=encoding, zarr_format=2, consolidated=False, write_empty_chunks=True
        )
        group = zarr.open_group(temporary, mode="r+")
        for part in chain(rest, more):
            for name in filter(part.__contains__, growing):
                zarr.open_array(temporary / name, mode="r+").append(part[name].values)
        group.attrs[_SIZE_KEY] = _chunk_bytes(temporary)
        zarr.consolidate_metadata(group.store)
        attrs, consolidated = _metadata(temporary)
        consolidated[_CHECKSUM_KEY] = _checksum(attrs, consolidated)
        (temporary / ".zmetadata").write_text(json.dumps(consolidated), encoding="utf-8")


def add_attrs(store: Path, attrs: Mapping[str, Any]) -> None:
    """Add attributes to a store that is known to be sound, without writing its arrays again."""
    own, consolidated = _metadata(store)
    own |= attrs
    consolidated["metadata"][".zattrs"] = own
    consolidated[_CHECKSUM_KEY] = _checksum(own, consolidated)
    write_text(store / ".zattrs", json.dumps(own))
    write_text(store / ".zmetadata", json.dumps(consolidated))


def open_dataset(path: Path, **options: Any) -> xr.Dataset:
    """Open a store lazily. Damage raises `DamagedStoreError`, now or when its chunk is read."""
    if path.is_symlink():
        path = path.resolve()  # so that an error names the store itself
    try:
        attrs, consolidated = _metadata(path)
        check_version(attrs.get("format_version"), path)
        _refuse_other_codecs(path, consolidated["metadata"])
        # Earlier releases wrote no checksums.
        if consolidated.get(_CHECKSUM_KEY) not in (None, _checksum(attrs, consolidated)):
            raise DamagedStoreError(path, "has metadata that fails its checksum")
        # Zarr would read a lost chunk as its fill value.
        if attrs[_SIZE_KEY] != _chunk_bytes(path):
            raise DamagedStoreError(path, "has chunks that are missing or cut short")
        dataset = xr.open_dataset(path, engine=_CheckedZarr, zarr_options=options)
    except InputError:
        raise
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RuntimeError) as error:
        raise DamagedStoreError(path, f"cannot be opened ({error})") from None
    del dataset.attrs[_SIZE_KEY]
    return dataset


class _CheckedZarr(BackendEntrypoint):
    """Zarr, with variables that name their store when a chunk fails, whoever reads it."""

    open_dataset_parameters = ("filename_or_obj", "drop_variables", "zarr_options")

    def open_dataset(self, filename_or_obj: Any, **options: Any) -> xr.Dataset:
        path = Path(filename_or_obj)
        dataset = xr.open_zarr(
            path, chunks=None, consolidated=True, zarr_format=2, **options["zarr_options"]
        )
        for name, variable in dataset.variables.items():
            if name not in dataset.indexes:
                read = partial(_read_checked, variable.copy(deep=False), path)
                variable.data = _lazy_array(variable.shape, variable.dtype, read)
        return dataset


def _read_checked(variable: xr.Variable, path: Path, key: tuple[Any, ...]) -> np.ndarray:
    try:
        return variable[key].values
    except (RuntimeError, ValueError):
        raise DamagedStoreError(path, "has a chunk that is damaged") from None


class _LazyArray(BackendArray):
    """An array that is read when indexed.

    It follows xarray's guide to backends, which prescribes ``xarray.core.indexing``. The only other
    lazy arrays are Dask's, which are slower, and would run on whatever cluster the user has open.
    """

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype, read: _Reader) -> None:
        self.shape = shape
        self.dtype = dtype
        self._read = read

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)


def _lazy_array(shape: tuple[int, ...], dtype: np.dtype, read: _Reader) -> Any:
    return indexing.LazilyIndexedArray(_LazyArray(shape, dtype, read))


def lazy_rows(
    dims: Sequence[Hashable],
    shape: tuple[int, ...],
    dtype: np.dtype,
    read: Callable[[slice], np.ndarray],
) -> xr.Variable:
    """A variable whose rows come from ``read``, a part at a time, whenever they are asked for."""
    return xr.Variable(dims, _lazy_array(shape, dtype, partial(_pick_rows, shape, dtype, read)))


def _pick_rows(
    shape: tuple[int, ...],
    dtype: np.dtype,
    read: Callable[[slice], np.ndarray],
    key: tuple[Any, ...],
) -> np.ndarray:
    first, *others = key
    rows = np.arange(*first.indices(shape[0])) if isinstance(first, slice) else first
    wanted = np.atleast_1d(rows)  # xarray sorts them
    picked = np.empty((wanted.size, *shape[1:]), dtype)
    done = 0
    while done < wanted.size:
        begin = int(wanted[done])
        near = wanted[done : np.searchsorted(wanted, begin + _ROWS_AT_ONCE)]
        part = read(slice(begin, int(near[-1]) + 1))
        picked[done : done + near.size] = part[near - begin]
        done += near.size
    for axis, own in reversed(list(enumerate(others, 1))):
        picked = picked[(*[slice(None)] * axis, own)]
    return picked if np.ndim(rows) else picked[0, ...]


def _metadata(store: Path) -> list[dict[str, Any]]:
    """The two files from which xarray takes all of it."""
    return [json.loads((store / name).read_bytes()) for name in (".zattrs", ".zmetadata")]


def _checksum(attrs: dict[str, Any], consolidated: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps([attrs, consolidated["metadata"]]).encode())


def _chunk_bytes(store: Path) -> int:
    return sum(chunk.stat().st_size for chunk in store.glob("*/[0-9]*"))


def check_version(version: object, path: Path) -> None:
    """Refuse what is stored at ``path`` unless this release can read its format's version."""
    if not isinstance(version, int):
        raise InputError(f"{path} has no format version: q2237dask did not write it")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this q2237dask reads up to"
            f" {FORMAT_VERSION}; upgrade q2237dask"
        )


class DamagedStoreError(InputError):
    """A stored file is missing or damaged, and repeating the run's command makes it again."""

    def __init__(self, path: Path, problem: str) -> None:
        super().__init__(f"{path} {problem}; repeat the run's command to make it again")
        self.arguments = (path, problem)

    def __reduce__(self) -> tuple[type, tuple[Path, str]]:
        return type(self), self.arguments


def _with_checksum(variable: xr.Variable, encoding: Mapping[str, Any]) -> dict[str, Any]:
    """A variable's encoding with a checksum, which takes the place of Zarr 2's one compressor."""
    checked = {**encoding, "compressors": [numcodecs.CRC32()]}
    if variable.dtype.kind not in "OT":  # text of any length has a filter of its own
        checked["filters"] = encoding.get("compressors", [numcodecs.Blosc()])
    return checked


def _refuse_other_codecs(path: Path, metadata: Mapping[str, Any]) -> None:
    """Refuse a store whose consolidated ``metadata``, from which alone it opens, names others."""
    for name, entry in metadata.items():
        if name.endswith(".zattrs"):
            continue
        for codec in filter(None, [entry.get("compressor"), *(entry.get("filters") or ())]):
            if codec["id"] not in _WRITTEN_CODECS:
                raise InputError(
                    f"{path} names the codec {codec['id']!r}, which q2237dask never writes. It is"
                    " not opened, because a codec can run code"
                )
