"""The names under which release 1.0 pickled these classes."""

from .radar.design import WaveformDesign, design_waveform
from .radar.environment import Environment
from .radar.filters import Filter, mvdr_filter, scnr_db
from .radar.target import Target

__all__ = [
    "Environment",
    "Filter",
    "Target",
    "WaveformDesign",
    "design_waveform",
    "mvdr_filter",
    "scnr_db",
]
