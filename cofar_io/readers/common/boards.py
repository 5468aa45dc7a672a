"""The antennas of common evaluation boards."""

from typing import Any, Literal, NamedTuple

import numpy as np

from ...errors import InputError

BoardName = Literal["xwr1443boost", "xwr1642boost", "xwr1843boost", "iwr6843isk", "bgt60tr13c"]
_Rows = tuple[tuple[float, float], ...]


class _Board(NamedTuple):
    """Rows of (along, up) in wavelengths, from antenna 1 on."""

    receivers: _Rows
    transmitters: _Rows


_LINE_OF_FOUR = ((0, 0), (0.5, 0), (1, 0), (1.5, 0))
_RAISED_MIDDLE = _Board(_LINE_OF_FOUR, ((0, 0), (1, 0.5), (2, 0)))
_BOARDS: dict[str, _Board] = {
    "xwr1443boost": _RAISED_MIDDLE,
    "xwr1642boost": _Board(_LINE_OF_FOUR, ((0, 0), (2, 0))),
    "xwr1843boost": _RAISED_MIDDLE,
    "iwr6843isk": _RAISED_MIDDLE,
    "bgt60tr13c": _Board(((0.5, 0), (0, 0.5), (0, 0)), ((0, 0),)),
}


class Antennas(NamedTuple):
    """Those that a recording used, by their numbers on the board. None where it does not say."""

    board: str | None = None
    receivers: list[int] | None = None
    transmitters: list[int] | None = None  # in the order of their turns

    def positions(self, receivers: int, turns: int) -> dict[str, Any]:
        """The options that describe them, for records of so many real receivers."""
        if self.board is None:
            return {}
        board, order = _BOARDS[self.board], self.transmitters or [1]
        if len(order) != turns:
            raise InputError(
                f"the {self.board}'s transmitters may take their turns in any order. Give it as "
                'the layout\'s "transmitter_order", such as [1, 3, 2]'
            )
        taking = self.receivers or list(range(1, len(board.receivers) + 1))
        if len(taking) != receivers or max(taking) > len(board.receivers):
            raise InputError(
                f"expected the {self.board}'s {len(board.receivers)} receivers; got {receivers}. "
                "For some of them give receiver_positions"
            )
        if max(order) > len(board.transmitters):
            raise InputError(
                f"the {self.board} has {len(board.transmitters)} transmitter(s); got {order}"
            )
        return {
            "receiver_positions": np.array(board.receivers, float)[np.subtract(taking, 1)],
            "transmitter_positions": np.array(board.transmitters, float)[np.subtract(order, 1)],
        }
