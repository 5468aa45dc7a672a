import numpy as np

_PARTS = np.random.default_rng(0).integers(-100, 100, (2, 2, 3, 10))
# Whole numbers, which every sample type holds exactly.
RECORDS = _PARTS[0] + 1j * _PARTS[1]


def interleaved(values, dtype):
    return np.stack([values.real, values.imag], -1).astype(dtype)


def compound(values, names, dtype):
    return interleaved(values, dtype).view([(name, dtype) for name in names])[..., 0]
