"""National Instruments' TDMS. Each channel is a variable named group.channel."""

from dataclasses import replace
from functools import partial

import numpy as np
from nptdms import TdmsFile

from estimator_core.numerics.arrays import Array

from ..common import units
from ..common.variables import Box, Contents, Reading


def read(reading: Reading) -> Contents:
    # Given a path, the library would also open an index file beside it.
    def load(group: str, name: str, box: Box) -> Array:
        with reading.path.open("rb") as file, TdmsFile.open(file) as opened:
            return np.asarray(opened[group][name][(box or (slice(None),))[0]])

    contents = Contents("TDMS")
    with reading.path.open("rb") as file, TdmsFile.open(file) as opened:
        if opened.file_status.incomplete_final_segment:
            contents.warnings.append(
                "The TDMS file is cut short in its last segment. Copy it again if the rest matters."
            )
        for group in opened.groups():
            for channel in group.channels():
                read_box = partial(load, group.name, channel.name)
                if not contents.add(
                    f"{group.name}.{channel.name}",
                    (len(channel),),
                    channel.dtype,
                    read_box,
                    in_parts=True,
                ):
                    continue
                named, variable = (
                    {**opened.properties, **group.properties, **channel.properties},
                    contents.variables[-1],
                )
                doubt = (
                    "The TDMS channel is real but has an IQ rate. If I and Q alternate in "
                    'it, send the layout {"shape": [-1, 2]}.'
                )
                doubtful = (
                    "NI_RF_IQRate" in named
                    and variable.is_real
                    and len(group.channels()) == 1
                    and not reading.layout.shape
                )
                contents.variables[-1] = replace(
                    variable, stated=units.among(named), warnings=(doubt,) * doubtful
                )
    return contents
