"""Keeps the allocator from handing a frame's workspace back to the system after every step."""

from functools import cache

import numpy as np

_BYTES = 31 << 20  # just under the most that glibc will adapt to


@cache
def keep_workspace() -> None:
    """glibc keeps up to twice the largest block that was ever freed, and this frees a large one.

    Without it, a third of a map's warm frame can go on page faults. The block is never touched.
    """
    np.empty(_BYTES, np.uint8)
