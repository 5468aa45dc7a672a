import numpy as np

from cofar_io.writers import npz


def test_numpy_opens_what_we_save_unchanged():
    arrays = {
        "turned": np.arange(24.0).reshape(2, 3, 4).T[::2] * 1j,
        "empty": np.zeros((2, 0)),
        "no text": np.array([], str),
        "text": np.array(["é", "longer"]),
        "table": np.array([(1.5, "a")], [("x", float), ("name", "U8")]),
        "scalar": True,
    }
    npz.save("a.npz", arrays)
    with np.load("a.npz") as stored:
        for name, value in arrays.items():
            np.testing.assert_array_equal(stored[name], value, strict=True)
