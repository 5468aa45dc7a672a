"""HDF5, which includes MATLAB v7.3. Nothing outside the file is ever followed."""

from collections.abc import Callable
from functools import partial
from typing import Any

import h5py
import numpy as np

from estimator_core.numerics.arrays import Array

from .variables import Contents, Reading

_DEEPEST_GROUP = 32


def _unreadable(dataset: Any) -> str | None:
    if dataset.external or dataset.is_virtual:
        return "stored in another file, never followed"
    kind = dataset.attrs.get("MATLAB_class", b"double")
    kind = kind.decode() if isinstance(kind, bytes) else str(kind)
    if kind not in ("double", "single") and "int" not in kind:
        return kind
    if dataset.shape is None or "MATLAB_empty" in dataset.attrs:
        return "empty"
    return "not numbers" if dataset.dtype.hasobject else None


def read(reading: Reading, *, matlab: bool) -> Contents:
    contents = Contents("MATLAB v7.3" if matlab else "HDF5")
    visited = set()

    def load(path: str, reverse: bool) -> Array:
        with h5py.File(reading.path, "r", locking=False) as file:
            values = np.asarray(file[path][()])
        return values.T if reverse else values

    def walk(group: Any, trail: tuple[str, ...]) -> None:
        visited.add(group.id)
        for key in group:
            name = ".".join((*trail, key))
            if key.startswith("#"):  # MATLAB's own bookkeeping
                continue
            if not isinstance(group.get(key, getlink=True), h5py.HardLink):
                contents.skipped[name] = "a link, never followed"
                continue
            item = group[key]
            if isinstance(item, h5py.Dataset):
                if reason := _unreadable(item):
                    contents.skipped[name] = reason
                    continue
                # MATLAB and Octave write column-major arrays with their axes reversed.
                reverse = (
                    matlab or "MATLAB_class" in item.attrs or "OCTAVE_NEW_FORMAT" in group.attrs
                )
                shape = item.shape[::-1] if reverse else item.shape
                contents.add(name, shape, item.dtype, partial(load, item.name, reverse))
            elif "MATLAB_sparse" in item.attrs:
                contents.skipped[name] = "sparse"
            elif (
                isinstance(item, h5py.Group)
                and item.id not in visited
                and len(trail) < _DEEPEST_GROUP
            ):
                walk(item, (*trail, key))

    with h5py.File(reading.path, "r", locking=False) as file:
        walk(file, ())
    return contents


def read_plain(reading: Reading) -> dict[str, Callable[[], Array]]:
    """Loaders of the top group's datasets as they stand, text included."""

    def load(name: str) -> Array:
        with h5py.File(reading.path, "r", locking=False) as file:
            dataset = file[name]
            text = h5py.check_string_dtype(dataset.dtype)
            return np.asarray((dataset.asstr() if text else dataset)[()], str if text else None)

    with h5py.File(reading.path, "r", locking=False) as file:
        own = (name for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink))
        datasets = {name: file[name] for name in own if isinstance(file[name], h5py.Dataset)}
        reading.check_size(sum(dataset.nbytes for dataset in datasets.values()))
        return {
            name: partial(load, name)
            for name, dataset in datasets.items()
            if not (dataset.external or dataset.is_virtual)
        }
