import zipfile
from pathlib import Path

import numpy as np
import pytest

from cofar_io.readers.stored import opened
from cofar_io.writers import npz

ARRAYS = {
    "turned": np.arange(24.0).reshape(2, 3, 4).T[::2] * 1j,
    "empty": np.zeros((2, 0)),
    "no text": np.array([], str),
    "text": np.array(["é", "longer"]),
    "table": np.array([(1.5, "a")], [("x", float), ("name", "U8")]),
    "scalar": True,
}
WRITERS = {
    "save": lambda path: npz.save(path, ARRAYS),
    "encode": lambda path: path.write_bytes(npz.encode(ARRAYS)),
    "savez": lambda path: np.savez(path, **ARRAYS),
    "savez_compressed": lambda path: np.savez_compressed(path, **ARRAYS),
}


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("reader", [np.load, opened, lambda path: opened(path.read_bytes())])
def test_we_and_numpy_open_each_others_files_unchanged(writer, reader):
    WRITERS[writer](path := Path("a.npz"))
    with reader(path) as stored:
        assert list(stored) == list(ARRAYS)
        for name, value in ARRAYS.items():
            np.testing.assert_array_equal(stored[name], value, strict=True)


def test_a_flipped_bit_is_noticed():
    content = bytearray(npz.encode({"values": np.zeros(1000)}))
    content[4000] ^= 1
    with opened(bytes(content)) as stored, pytest.raises(zipfile.BadZipFile, match="CRC"):
        stored["values"]
