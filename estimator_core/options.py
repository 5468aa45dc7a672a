"""The scalar options of `estimate`, checked once."""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Literal, get_args

from .model import Window

MethodChoice = Literal["auto", "cofbl", "cofgbl", "cofjbl", "cofjgbl"]
SolverChoice = Literal["auto", "exact", "cg"]
PulseModel = Literal["auto", "independent", "correlated"]
Update = Literal["fixed_point", "em"]


def check_choice(name: str, value: object, choices: object) -> None:
    if not isinstance(value, str) or value not in get_args(choices):
        raise ValueError(f"{name}: expected one of {', '.join(get_args(choices))}; got {value!r}")


def check_integer(name: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name}: expected an integer of at least {least}; got {value!r}")


def check_finite(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(f"{name}: expected a finite number; got {value!r}")
    return float(value)


def check_positive(name: str, value: object) -> None:
    if check_finite(name, value) <= 0:
        raise ValueError(f"{name}: expected a positive number; got {value!r}")


@dataclass(frozen=True)
class Options:
    """See `estimate` for what each one means."""

    method: MethodChoice = "auto"
    group_length: int | None = None
    solver: SolverChoice = "auto"
    window: Window = "full"
    pulse_model: PulseModel | None = None
    noise_per_receiver: bool = False
    update: Update = "fixed_point"
    max_iterations: int = 300
    tolerance: float = 1e-2
    probes: int = 32
    cg_tolerance: float = 1e-2
    max_cg_steps: int = 1000
    deadline_s: float | None = None
    sample_rate_hz: float | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        check_choice("method", self.method, MethodChoice)
        check_choice("solver", self.solver, SolverChoice)
        check_choice("window", self.window, Window)
        check_choice("update", self.update, Update)
        if self.pulse_model is not None:
            check_choice("pulse_model", self.pulse_model, PulseModel)
        if self.group_length is not None:
            check_integer("group_length", self.group_length, 1)
        if self.noise_per_receiver not in (True, False):
            raise ValueError("noise_per_receiver: expected true or false")
        for name, least in (("max_iterations", 1), ("probes", 1), ("max_cg_steps", 1), ("seed", 0)):
            check_integer(name, getattr(self, name), least)
        check_positive("tolerance", self.tolerance)
        check_positive("cg_tolerance", self.cg_tolerance)
        for name in ("deadline_s", "sample_rate_hz"):
            if getattr(self, name) is not None:
                check_positive(name, getattr(self, name))

    @property
    def resolved_pulse_model(self) -> PulseModel:
        return self.pulse_model or ("auto" if self.method == "auto" else "independent")
