"""Every impairment that is learned, in the order in which a result describes them."""

from ..inputs import Inputs
from . import (
    blanking,
    bursts,
    colour,
    cut_echoes,
    distortion,
    hopping,
    imbalance,
    jamming,
    jitter,
    mismatch,
    replica,
    tones,
)
from .base import Impairment

IMPAIRMENTS: tuple[Impairment, ...] = (
    tones.Tones(),
    blanking.Blanking(),
    bursts.Bursts(),
    hopping.Hopping(),
    jamming.Jammer(),
    replica.ImperfectWaveform(),
    imbalance.Imbalance(),
    distortion.Distortion(),  # after those that its envelope is measured without
    cut_echoes.CutEchoes(),
    colour.Colour(),
    mismatch.ArrayMismatch(),
    jitter.Jitter(),
)


def not_in(inputs: Inputs) -> frozenset[str]:
    """The names of those that are not looked for in this kind of dwell."""
    signal, agile = inputs.options["signal"], inputs.model.is_agile
    return frozenset(
        each.name
        for each in IMPAIRMENTS
        if signal not in each.signals or (agile and each.needs_one_waveform)
    )
