"""Checks the two CRC-32 sums that together cover a finished MCAP file.

    magic | data | DataEnd, with the data's sum | summary | Footer, with the summary's sum | magic

A sum of 0 means that the writer computed none. The `mcap` package never checks the summary's sum,
and checks the data's only after it has handed out the messages.
"""

import mmap
import struct
import zlib
from typing import BinaryIO

from mcap.opcode import Opcode

from mg_analysis.bag.mcap_file import CRC_BYTES, MAGIC

# Each starts with its opcode and the length of the rest, and ends with its sum.
_DATA_END = struct.Struct("<BQI")
_FOOTER = struct.Struct("<BQQQI")
_HEAD_BYTES = struct.calcsize("<BQ")


def verify_checksums(file: BinaryIO) -> None:
    """Raises ValueError or struct.error if a finished MCAP file does not match its checksums."""
    with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as mapped, memoryview(mapped) as data:
        footer_at = len(data) - len(MAGIC) - _FOOTER.size
        *footer_head, summary_at, _, summary_sum = _FOOTER.unpack_from(data, footer_at)
        summary_at = summary_at or footer_at
        data_end_at = summary_at - _DATA_END.size
        *data_end_head, data_sum = _DATA_END.unpack_from(data, data_end_at)
        if (data_end_head, footer_head) != (
            [Opcode.DATA_END, _DATA_END.size - _HEAD_BYTES],
            [Opcode.FOOTER, _FOOTER.size - _HEAD_BYTES],
        ):
            raise ValueError("its checksums cannot be found")
        sections = {
            "data": (data_sum, slice(data_end_at)),
            "index": (summary_sum, slice(summary_at, -len(MAGIC) - CRC_BYTES)),
        }
        for name, (written, section) in sections.items():
            if written and written != zlib.crc32(data[section]):
                raise ValueError(f"the checksum of its {name} does not match")
