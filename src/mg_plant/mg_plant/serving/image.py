"""The holding registers of a SunSpec device, with its points by name."""

from collections.abc import Sequence

from mg_plant.outside.modbus import sunspec
from mg_plant.outside.modbus.registers import from_words, to_words
from mg_plant.outside.modbus.sunspec import HEADER_WORDS, Point

BASE = sunspec.BASE_ADDRESSES[0]


def _not_implemented(point: Point) -> list[int]:
    if point.type == "string":
        return [0] * point.size
    first = 0x8000 if point.type.startswith("int") else 0xFFFF
    return [first] + [0 if point.type.startswith("int") else 0xFFFF] * (point.size - 1)


class Image:
    """A device's registers, in SunSpec's units such as W. Points start as "not implemented"."""

    def __init__(self, model_ids: Sequence[int]) -> None:
        self.words = list(sunspec.MARKER)  # from `BASE` on
        self._starts = {}
        for model_id in model_ids:
            self._starts[model_id] = start = len(self.words)
            for point in sunspec.points_of(model_id).values():
                self.words += _not_implemented(point)
            length = len(self.words) - start - HEADER_WORDS
            self.words[start : start + HEADER_WORDS] = [model_id, length]
        self.words += [sunspec.END_ID, 0]

    def place(self, model_id: int, name: str) -> slice:
        """The slice of `words` that holds a point."""
        point = sunspec.points_of(model_id)[name]
        start = self._starts[model_id] + point.offset
        return slice(start, start + point.size)

    def count(self, model_id: int, name: str) -> float:
        """What one count of a point is worth, by its scale factor."""
        factor = sunspec.points_of(model_id)[name].scale_factor
        return float(10 ** self.get(model_id, factor)) if factor else 1.0

    def decode(self, model_id: int, name: str, words: Sequence[int]) -> float:
        kind = sunspec.points_of(model_id)[name].type
        return from_words(kind, words) * self.count(model_id, name)

    def get(self, model_id: int, name: str) -> float:
        return self.decode(model_id, name, self.words[self.place(model_id, name)])

    def set(self, model_id: int, **values: float | str) -> None:
        """Stores points of one model. Set a scale factor before the points that it scales."""
        for name, value in values.items():
            point = sunspec.points_of(model_id)[name]
            if isinstance(value, str):
                words = sunspec.words_of(value, point.size)
            else:
                words = to_words(point.type, value / self.count(model_id, name))
            self.words[self.place(model_id, name)] = words
