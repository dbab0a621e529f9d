"""Where the points of a SunSpec model lie. The definitions are those that pysunspec2 ships."""

import struct
from collections.abc import Mapping, Sequence
from functools import cache
from typing import NamedTuple

from sunspec2.device import get_model_def

from mg_plant.device_config import Register

MARKER = [0x5375, 0x6E53]  # "SunS"
BASE_ADDRESSES = (40000, 0, 50000)
END_ID = 0xFFFF
HEADER_WORDS = 2  # a model's id, and the length of the rest

# The values of model 704's WSetMod.
PERCENT_MODE = 0
WATTS_MODE = 1

# An inverter's operating states. Model 701 counts them from 0, and the older models from 1.
STATES = (
    "off",
    "sleeping",
    "starting",
    "running",
    "throttled",
    "shutting down",
    "fault",
    "standby",
)

_STORED_AS = {
    "enum16": "uint16",
    "bitfield16": "uint16",
    "sunssf": "int16",
    "pad": "int16",
    "enum32": "uint32",
    "bitfield32": "uint32",
}


class Point(NamedTuple):
    offset: int  # from the model's id
    size: int
    type: str
    scale_factor: str | None


@cache
def points_of(model_id: int) -> Mapping[str, Point]:
    """A SunSpec model's points by name. A repeating group appears once, named as in `Prt.DCV`."""
    model = get_model_def(model_id)["group"]
    groups = [("", model), *((f"{group['name']}.", group) for group in model.get("groups", []))]
    points = {}
    offset = 0
    for prefix, group in groups:
        for point in group["points"]:
            kind = _STORED_AS.get(point["type"], point["type"])
            points[prefix + point["name"]] = Point(offset, point["size"], kind, point.get("sf"))
            offset += point["size"]
    return points


class Model(NamedTuple):
    """Where one SunSpec model lies in a device."""

    id: int
    address: int  # of its id
    length: int

    def register(self, name: str, scale: float = 1.0) -> Register | None:
        """The register of a point. None if the device's model is too short to have it."""
        points = points_of(self.id)
        point = points[name]
        factor = points[point.scale_factor] if point.scale_factor else None
        if any(x and x.offset + x.size > HEADER_WORDS + self.length for x in (point, factor)):
            return None
        return Register(
            self.address + point.offset,
            point.type,
            scale,
            scale_factor_at=self.address + factor.offset if factor else None,
            model_at=self.address,
        )


def text_of(words: Sequence[int]) -> str:
    return (
        struct.pack(f">{len(words)}H", *words).partition(b"\0")[0].decode(errors="replace").strip()
    )


def words_of(text: str, size: int) -> list[int]:
    return list(struct.unpack(f">{size}H", text.encode()[: 2 * size].ljust(2 * size, b"\0")))
