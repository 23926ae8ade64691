"""The netCDF container in which fits, projections and backtests are all saved."""

import errno
import json
import os
import platform
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache, partial
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

from panelqr._files import atomic_path
from panelqr._version import __version__
from panelqr.exceptions import StorageError
from panelqr.storage.upgrades import FORMAT

if TYPE_CHECKING:
    import xarray as xr

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_LIBRARIES = ("numpy", "scipy", "pandas", "patsy", "numba", "xarray")


@cache
def _versions() -> str:
    libraries = {name: metadata.version(name) for name in _LIBRARIES}
    return json.dumps({"python": platform.python_version(), **libraries})


def write_file(path: str | os.PathLike[str], kind: str, groups: Mapping[str, "xr.Dataset"]) -> None:
    """Write datasets by group name, whole or not at all. ``"/"`` is the root, and is optional."""
    import xarray as xr

    root = groups.get("/", xr.Dataset()).assign_attrs(
        panelqr_format=FORMAT,
        panelqr_version=__version__,
        kind=kind,
        groups=json.dumps([name for name in groups if name != "/"]),
        versions=_versions(),
    )
    with atomic_path(path) as temporary:
        root.to_netcdf(temporary, engine="h5netcdf")
        for name, dataset in groups.items():
            if name != "/":
                dataset.to_netcdf(temporary, mode="a", group=name, engine="h5netcdf")


def _in_use(path: str | os.PathLike[str]) -> StorageError:
    return StorageError(
        f"{path} is in use: another program has it open for writing. Close it there, or wait "
        "until that program has finished, and load it again."
    )


@contextmanager
def reading(path: str | os.PathLike[str]) -> Iterator[None]:
    """Turn whatever a damaged file makes go wrong into one kind of error."""
    try:
        yield
    except StorageError:
        raise
    except (OSError, RuntimeError, LookupError, ValueError, TypeError, AttributeError) as error:
        # HDF5 locks a file before it reads, and passes on the system's reason if it cannot.
        if isinstance(error, BlockingIOError):
            raise _in_use(path) from error
        if getattr(error, "errno", None) in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP):
            raise StorageError(
                f"{path} is on a drive that cannot lock files. Copy it to another, or set "
                "HDF5_USE_FILE_LOCKING=FALSE before starting Python."
            ) from error
        raise StorageError(
            f"{path} is truncated or damaged ({type(error).__name__}: {error}). Copy it again from "
            "its source, or fit and save again."
        ) from error


def _reaches_out(container: Any, name: str, link: Any) -> str | None:
    """The name of an entry through which HDF5 would read another file."""
    import h5py

    if not isinstance(link, h5py.HardLink):
        return name
    entry = container[name]
    return (
        name if isinstance(entry, h5py.Dataset) and (entry.external or entry.is_virtual) else None
    )


def read_file(path: str | os.PathLike[str]) -> tuple[str, dict[str, "xr.Dataset"]]:
    """The file's kind, and its datasets by group name. All is read, and the file is closed."""
    import h5py
    import xarray as xr

    path = Path(path).expanduser()
    with open(path, "rb") as file:
        start, opened = file.read(len(_SIGNATURE)), path.stat()
    foreign = (
        f"{path} is not a file of panelqr results. Only files written by save() can be loaded."
    )
    if not _SIGNATURE.startswith(start):
        raise StorageError(foreign)
    with reading(path):
        # The stamp comes first, so that a large foreign file is refused before it is read.
        with h5py.File(path, "r") as container:
            if "panelqr_format" not in container.attrs:
                raise StorageError(foreign)
            number = container.attrs["panelqr_format"].item()
            if number > FORMAT:
                raise StorageError(
                    f"{path} has format {number}, from a newer panelqr. This is version "
                    f"{__version__}, which reads up to format {FORMAT}. Upgrade panelqr."
                )
            if name := container.visititems_links(partial(_reaches_out, container)):
                raise StorageError(
                    f"{path} was not written by save() as it stands: its entry {name!r} points to "
                    "other data, which is not followed. Get the file again from its source."
                )
        groups = {"/": xr.load_dataset(path, engine="h5netcdf")}
        for name in json.loads(groups["/"].attrs["groups"]):
            groups[name] = xr.load_dataset(path, group=name, engine="h5netcdf")
            groups[name].attrs["panelqr_format"] = number
        # A save in the meantime would have mixed the groups of two files.
        if not os.path.samestat(path.stat(), opened):
            raise _in_use(path)
        return groups["/"].attrs["kind"], groups
