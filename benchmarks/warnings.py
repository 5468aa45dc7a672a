"""How often each warning fires when it is deserved, and when it is not."""

from estimator_core import estimate
from tests import misuses

from .measure import print_table

_DESERVED, _INNOCENT = 20, 210


def _said(case: misuses.Case) -> str:
    received, waveforms, options = case
    return " ".join(estimate(received, waveforms, **options).warnings)


def run() -> None:
    innocent = [_said(misuses.innocent(seed)) for seed in range(_INNOCENT)]
    rows = [
        (
            phrase,
            sum(phrase in _said(case(seed)) for seed in range(_DESERVED)),
            sum(phrase in said for said in innocent),
        )
        for phrase, case in misuses.DESERVED.items()
    ]
    others = (
        "residual is concentrated",
        "differ in noise",
        "learned from only",
        "barely stands out",
        "fills the whole",
        "Not converged",
    )
    counts = [(phrase, "", sum(phrase in said for said in innocent)) for phrase in others]
    header = ["Warning", f"Hits in {_DESERVED}", f"Fired on {_INNOCENT} other scenes"]
    print_table("Warnings", header, [*rows, *counts])
