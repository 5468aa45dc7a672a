"""Writes what `numpy.savez` writes, with fewer copies, since a loop's frame waits for it."""

import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy


def save(target: Path | BinaryIO, arrays: Mapping[str, Any]) -> None:
    with zipfile.ZipFile(target, "w") as archive:
        for name, value in arrays.items():
            array = np.asarray(value, order="C")
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                npy.write_array_header_1_0(member, npy.header_data_from_array_1_0(array))
                member.write(array.reshape(-1).view(np.uint8).data)
