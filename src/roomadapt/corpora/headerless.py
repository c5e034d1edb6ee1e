"""Speech stored as bare 16-bit samples, which circulates in both byte orders."""

from pathlib import Path

import numpy as np

from roomadapt.audio.files import Audio, read_headerless
from roomadapt.base.errors import InputError

BYTE_ORDERS = ("auto", "big", "little")


def read_speech(path: Path, rate: int, byte_order: str) -> Audio:
    """Read in the given byte order, or else in the smoother one: swapped bytes turn speech into loud white noise."""
    readings = {"big": read_headerless(path, ">i2", rate), "little": read_headerless(path, "<i2", rate)}
    roughness = {order: np.abs(np.diff(audio.samples)).sum() for order, audio in readings.items()}
    likely = min(roughness, key=roughness.__getitem__)
    if byte_order != "auto" and roughness[byte_order] > 5 * roughness[likely]:
        raise InputError(f"{path}: is noise when read as {byte_order}-endian; give --byte-order {likely}")
    return readings[likely if byte_order == "auto" else byte_order]
