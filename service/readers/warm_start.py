"""An earlier result, saved as npz, to start an estimate from."""

import dataclasses
import zipfile
from typing import get_args

import numpy as np

from estimator_core import WarmStart
from estimator_core.fields import warm_start_from
from estimator_core.inputs import numeric_array
from estimator_core.priors import Method

from ..errors import InputError, as_input_errors
from .formats import refusing_corruption
from .variables import Request

_NEEDED = [field.name for field in dataclasses.fields(WarmStart)]


def _load(request: Request) -> WarmStart:
    with refusing_corruption():
        with zipfile.ZipFile(request.path) as archive:
            request.check_size(sum(member.file_size for member in archive.infolist()))
        with np.load(request.path) as stored:
            if missing := [name for name in _NEEDED if name not in stored]:
                raise InputError(f"expected a result as npz; it lacks {', '.join(missing)}")
            return warm_start_from(stored)


def read(request: Request) -> WarmStart:
    try:
        earlier = _load(request)
    except InputError as error:
        raise type(error)(f"warm_start: {error}") from error
    with as_input_errors("warm_start."):
        variance, noise, delays = (
            numeric_array(n, getattr(earlier, n), real=True) for n in _NEEDED[:3]
        )
    fits = variance.ndim == 3 and (noise.shape, delays.shape) == (
        variance.shape[1:2],
        variance.shape[2:],
    )
    known = earlier.method in get_args(Method) and 1 <= earlier.group_length < 1 << 40
    if not (fits and known and min(variance.min(), noise.min()) >= 0):
        raise InputError("warm_start: expected an unchanged result; its fields do not fit together")
    return dataclasses.replace(earlier, prior_variance=variance, receiver_noise_variance=noise)
