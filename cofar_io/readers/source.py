"""Picks the array in a file and arranges it for its role, refusing to guess."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from functools import cache, partial
from typing import Any, NoReturn

import numpy as np

from estimator_core.catalogue import OPTIONS
from estimator_core.numerics.arrays import Array
from estimator_core.signals.units import UNIT_NAMES

from ..errors import InputError
from ..keys import LAYOUT_KEYS, Role
from . import spans
from .common import layout, sweeps, units
from .common.boards import Antennas
from .common.layout import Axis, Parts
from .common.pairs import joined, with_pairs_joined
from .common.variables import Contents, Reading, Variable
from .formats import detection
from .guidance import suggestion

_MOST_GATHERED = 0.25  # of an array; gathering costs several times as much for each value
_MOST_SETTINGS = 32  # each may cost an opening of the file
_OF_FRAMES = (
    "the file holds {} frames. Follow them all with cofar.estimate_frames, the command or POST "
    '/v1/recordings, or choose one with the layout {{"frame": 0}}'
)


def _canonical(name: str) -> str:
    return name.strip("/").replace("/", ".")


def find(variables: list[Variable], name: str) -> Variable | None:
    for variable in variables:
        if _canonical(name) in map(_canonical, (variable.name, *variable.aliases)):
            return variable
    return None


class Source:
    """One role's file. Its shape is known, and can be checked, before `load` reads any samples."""

    def __init__(self, role: Role, reading: Reading) -> None:
        self._role, self._layout = role, reading.layout
        self._contents: Contents | None = None
        self._has_three_axes = self.is_framed = False
        with self._explained():
            self._contents = contents = detection.open_contents(reading)
            self.warnings = list(contents.warnings)
            self._check_layout_applies(contents)
            self._antennas = self._take_antennas(contents.antennas or Antennas())
            self._variable = self._choose(contents)
            if self._variable.fault:
                raise InputError(self._variable.fault)
            self.warnings += self._variable.warnings
            self.frames = len(self._in_frames(self._variable.placeholder())[0])
            kept, turns = self._arranged(self._variable.placeholder()), self._layout.turns or 1
            receivers, pulses, samples = kept[0].shape
            self.shape: tuple[int, ...] = receivers * turns, pulses // turns, samples
            self._in_part = self._worth_gathering(kept, reading)
            stated = self._stated(contents)
            self.firm_sample_rate_hz = contents.sample_rate_hz or self._scalar("sample_rate_hz")
            self.sample_rate_hz = self.firm_sample_rate_hz or stated.get("sample_rate_hz")
            self.units = self._units(stated) if role == "received" else {}
            self._stated_for_all = self.units | self._antennas.positions(receivers, turns)
            self._stated_for_all |= (
                {"time_multiplexed": self._layout.turns} if self._layout.turns else {}
            )
            self._stated_for_all |= {"signal": contents.signal} if contents.signal else {}
            self._note_doubts()
        # Every frame of a file that cannot be read in parts comes from one reading.
        self._whole = cache(partial(self._variable.load, ())) if self.frames > 1 else None

    def _take_antennas(self, own: Antennas) -> Antennas:
        """The file's, under the layout's word. Turns that the file states enter the layout."""
        described = self._layout
        order = described.transmitter_order or own.transmitters
        if order and described.transmitters not in (None, len(order)):
            raise InputError(
                f"transmitters is {described.transmitters}, but their order is {order}"
            )
        if order and len(order) > 1:
            self._layout = described.model_copy(update={"transmitter_order": order})
        return Antennas(described.board or own.board, own.receivers, order)

    @property
    def stated(self) -> dict[str, Any]:
        """Every option that the file gives."""
        time_s = self._frame_time_s() if self.is_framed else None
        return self._stated_for_all | ({} if time_s is None else {"frame_time_s": time_s})

    def _frame_time_s(self) -> float | None:
        frame, own = self._layout.frame or 0, self._variable.frame_times_s
        if self._layout.frame_period_s:
            return frame * self._layout.frame_period_s
        if own is not None and len(own) == self.frames:
            return float(own[frame])
        times = self.pulse_times_s()
        return None if times is None else float(times[0])

    def check_frames(self) -> None:
        """Refuse a reading that leaves no series of frames to follow."""
        if not self.is_framed or self._layout.frame is not None:
            raise InputError(
                'layout: expected a "frame" among its axes, or "pulses_per_frame", and no one '
                "frame chosen"
            )

    def at(self, frame: int) -> "Source":
        """The same file at another frame, without opening it again."""
        other = copy(self)
        other._layout, other.warnings = (
            self._layout.model_copy(update={"frame": frame}),
            [*self.warnings],
        )
        return other

    def _worth_gathering(self, kept: Parts, reading: Reading) -> bool:
        """Whether to read only what is kept. Whichever is read must be within the limit."""
        whole, part = self._variable.stored_bytes, sum(each.nbytes for each in kept)
        in_parts = self._variable.in_parts
        reading.check_size(part if in_parts else whole)
        too_large = whole > reading.limits.max_decompressed_bytes
        return in_parts and (too_large or part < _MOST_GATHERED * whole)

    def holds(self, name: str) -> bool:
        return (
            self._contents is not None
            and find(with_pairs_joined(self._contents.variables), name) is not None
        )

    def load(self) -> Array:
        """(receivers or transmitters, pulses, samples) complex values."""
        variable, described = self._variable, self._layout
        zero = variable.zero_level if described.zero_level is None else described.zero_level
        with self._explained():
            if self.frames > 1 and described.frame is None:
                raise InputError(_OF_FRAMES.format(self.frames))
            if self._in_part:
                parts = spans.load(variable, self._arranged, described.order)
            else:
                parts = self._arranged(self._whole() if self._whole else variable.load(()))
            values, absent = layout.combine(parts, zero)
        values = layout.by_turn(values, described.turns or 1)
        if described.iq_order == "qi":
            values.real, values.imag = values.imag.copy(), values.real.copy()
        if absent:
            self.warnings.append(
                f"The file marks {absent:,} of the {self._role} samples as missing. "
                "They were set to zero. "
                "If they are many, keep a span without them."
            )
        # A client's own array comes with these axes, many times a second.
        sure = described.axes == ["receiver", "pulse", "sample"] or "frame" in (variable.axes or ())
        if self._role == "received" and not (sure or described.frame):
            self.warnings += suggestion.doubts_about(values)
        return values

    def load_rows(self) -> Array:
        """(transmitters, samples) waveforms, or (transmitters, pulses, samples) ones."""
        return self.load() if self.is_by_pulse else self.load().reshape(-1, self.shape[2])

    @property
    def is_by_pulse(self) -> bool:
        """Of waveforms. With only two axes the rows are transmitters, whatever their name."""
        return self.shape[1] > 1 and (self.shape[0] > 1 or self._has_three_axes)

    def pulse_times_s(self) -> Array | None:
        """Of the pulses that are kept, where the file has them."""
        variable = find(self._contents.variables, "pulse_times_s") if self._contents else None
        if variable is None or variable.size > self._variable.size:
            return None
        with self._explained():
            times = np.ravel(variable.load(())[0])
        if self.frames > 1:
            length = self._layout.pulses_per_frame or len(times) // self.frames
            times = times[(self._layout.frame or 0) * length :][:length]
        return times[slice(*self._layout.pulses)] if self._layout.pulses else times

    def refuse(self, reason: str) -> NoReturn:
        """Raise `reason`, with what the file holds and a layout to try."""
        with self._explained():
            raise InputError(f"{reason}. {self._advice(self._variable)}")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            with detection.refusing_corruption():
                yield
        except InputError as error:
            message = str(error).removeprefix("size: ").removeprefix("text: ")
            listing = f". {self._contents.listing()}" if self._contents else ""
            raise type(error)(f"{self._role}: {message}{listing}") from error

    def _advice(self, variable: Variable) -> str:
        several = self._contents is not None and len(self._contents.variables) > 1
        found = suggestion.suggest(variable, several=several)
        if self._role == "waveforms":
            found = suggestion.Suggestion(
                layout={k: v for k, v in found.layout.items() if k == "variable"}
            )
        if not found.layout:
            return f"Describe the file with {LAYOUT_KEYS[self._role]}"
        advice = f"Send a {LAYOUT_KEYS[self._role]} such as {json.dumps(found.layout)}."
        return " ".join([advice, *found.doubts]).removesuffix(".")

    def _check_layout_applies(self, contents: Contents) -> None:
        for key, kind in (
            ("format", "raw"),
            ("header_bytes", "raw"),
            ("captures", "SigMF"),
            ("decimal", "CSV"),
        ):
            if getattr(self._layout, key) and not contents.format.startswith(kind):
                raise InputError(f"the layout's {key} applies to {kind} files only")
        order = self._layout.iq_order
        if order in ("iiqq", "blocks") and not contents.format.startswith("raw"):
            raise InputError(f'the iq_order "{order}" applies to raw files only')

    def _stated(self, contents: Contents) -> dict[str, float]:
        scalars = [
            v
            for v in contents.variables
            if v.size == 1 and units.is_known(v.name.rpartition(".")[2])
        ]
        named = {v.name.rpartition(".")[2]: v.scalar() for v in scalars[:_MOST_SETTINGS]}
        stated = units.among(named) | contents.stated | dict(self._variable.stated)
        if contents.frequencies_hz is None:
            return stated
        if (of_sweep := sweeps.units_of(contents.frequencies_hz, self._layout)) is None:
            self.warnings.append(sweeps.UNEVEN)
        return stated | (of_sweep or {})

    def _units(self, loose: dict[str, float]) -> dict[str, float]:
        """Those besides the sample rate. They are optional, so a bad one is only a warning."""
        names = (*UNIT_NAMES, "frequency_step_hz")
        stated = {name: self._scalar(name) for name in names if name != "sample_rate_hz"}
        stated = {
            name: loose.get(name) if value is None else value for name, value in stated.items()
        }
        usable: dict[str, float] = {}
        for name, value in stated.items():
            try:
                OPTIONS[name].check(name, value)
            except ValueError:
                self.warnings.append(
                    f"The file's {name} of {value} cannot be right, and was not used. "
                    "Give it as an option."
                )
            else:
                usable |= {} if value is None else {name: value}
        return usable

    def _scalar(self, name: str) -> float | None:
        variable = find(self._contents.variables, name) if self._contents else None
        return float(variable.scalar().real.item()) if variable and variable.size == 1 else None

    def _choose(self, contents: Contents) -> Variable:
        def named(variables: list[Variable], name: str) -> Variable:
            if variable := find(variables, name):
                return variable
            reason = contents.skipped.get(_canonical(name), "not in the file")
            raise InputError(f"the variable {name!r} is {reason}")

        wanted, imaginary = self._layout.variable, self._layout.imag_variable
        if imaginary:
            if not wanted:
                raise InputError("imag_variable needs variable, for the real part")
            return joined(named(contents.variables, wanted), named(contents.variables, imaginary))
        variables = with_pairs_joined(contents.variables)
        if wanted:
            return named(variables, wanted)
        arrays = [
            variable
            for variable in variables
            if variable.size > 1 and not variable.auxiliary and variable.name != "pulse_times_s"
        ] or variables
        if chosen := find(arrays, self._role) or (arrays[0] if len(arrays) == 1 else None):
            return chosen
        if not arrays:
            raise InputError("expected an array of numbers")
        largest = max(arrays, key=lambda variable: variable.size)
        raise InputError(
            largest.fault or f"more than one array could be meant. {self._advice(largest)}"
        )

    def _arranged(self, parts: Parts) -> Parts:
        """The three axes of the layout's frame, or of the first."""
        parts, frame = self._in_frames(parts), self._layout.frame or 0
        if frame >= len(parts[0]):
            raise InputError(f"frame must be below the {len(parts[0])} there are")
        return tuple(part[frame] for part in parts)

    def _in_frames(self, parts: Parts) -> Parts:
        described, known = self._layout, self._variable.axes
        named = described.axes or (() if described.shape else known or ())
        self.is_framed = "frame" in named or bool(described.pulses_per_frame)
        if known and not described.axes:
            if not described.shape:
                return layout.arrange(parts, list(known), described)
            if known[-1] == "iq":
                described = (
                    described.model_copy(update={"shape": [*described.shape, 2]})
                    if described.shape[-1] != 2
                    else described
                )
            elif "receiver" in known:
                raise InputError(
                    "the channels are interleaved, so shape needs axes too, such as "
                    '["pulse", "sample", "receiver"]'
                )
        parts = layout.shaped(parts, described)
        axes = described.axes or self._default_axes(parts)
        self._has_three_axes = "pulse" in axes and not {"transmitter", "receiver"}.isdisjoint(axes)
        return layout.arrange(parts, axes, described)

    def _default_axes(self, parts: Parts) -> list[Axis]:
        shape, real = parts[0].shape, not layout.is_complex(parts)
        iq = real and len(shape) > 1 and shape[-1] == 2
        if self._role == "waveforms" and iq and len(shape) == 2 and shape[0] > 2:
            raise InputError(
                "two real columns may be I and Q, or two waveforms. Send the waveforms_layout "
                '{"axes": ["sample", "iq"]} or {"axes": ["sample", "transmitter"]}'
            )
        iq = iq and max(shape[:-1]) > 2
        shape, tail = (shape[:-1], ["iq"]) if iq else (shape, [])
        names: list[Any] = ["receiver", "pulse", "sample"][-max(len(shape), 1) :]
        if len(shape) > 3:
            raise InputError(f"an array of {len(shape)} axes needs a layout that names them")
        if len(shape) == 2 and (
            shape[1] == 1 or (self._role == "waveforms" and shape[0] > shape[1])
        ):
            names.reverse()  # a column vector, or waveforms in columns
        return names + tail

    def _note_doubts(self) -> None:
        variable, described = self._variable, self._layout
        if described.iq_order == "qi" and not layout.is_complex(
            self._arranged(variable.placeholder())
        ):
            raise InputError('the iq_order "qi" needs I and Q, and these samples are real')
        numbered = (
            len(self._antennas.receivers or ()) > 1 or len(self._antennas.transmitters or ()) > 1
        )
        if numbered and not self._antennas.board:
            self.warnings.append(
                "The file does not name its board, so the antennas are taken for one uniform line, "
                "unless you give their positions. Name it as the layout's board."
            )
        unsigned = variable.dtypes[0].kind == "u"
        if unsigned and not variable.zero_level and described.zero_level is None:
            self.warnings.append(
                f"The {self._role} samples are unsigned and were taken as they stand. If they "
                "have an offset, give the layout's zero_level."
            )
        assumed = not (
            described.axes or variable.axes or described.pri_samples or described.samples
        )
        if assumed and self._role != "waveforms" and max(self.shape[:2]) > self.shape[2]:
            self.warnings.append(
                f"The {self._role} array was read as {list(self.shape)} receivers, pulses and "
                "samples, though its last axis is not the longest. Name the layout's axes if "
                "that is wrong."
            )
