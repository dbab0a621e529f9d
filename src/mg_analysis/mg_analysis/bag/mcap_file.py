"""Writes one indexed MCAP file, from the record classes of the `mcap` package.

    header | schemas, channels, and chunks with their message indexes | metadata | summary | footer

The package's own `Writer` takes one message at a time, and keeps every chunk's index in memory
until the end. Here a whole chunk is laid out at once, and its index waits in a temporary file.
Nothing is compressed. Each chunk, the data as a whole and the summary have a CRC-32.
"""

import fcntl
import tempfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from mcap import records
from mcap.data_stream import RecordBuilder
from mcap.opcode import Opcode
from mcap.summary import Summary

from mg_analysis.bag.chunks import message_indexes, message_records
from mg_common.arrays import Records

MAGIC = b"\x89MCAP0\r\n"  # the first bytes of every MCAP file, and the last of a finished one
CRC_BYTES = 4
_BLOCK_BYTES = 2**16


def _serialised(items: Iterable[records.McapRecord]) -> bytes:
    builder = RecordBuilder()
    for record in items:
        record.write(builder)
    return builder.end()


class McapFile:
    """An MCAP file being written. All that was flushed can be read, even if `finish` never runs."""

    def __init__(self, path: Path, profile: str) -> None:
        self.message_counts: dict[int, int] = {}  # by channel
        self.start_ns = 0  # the earliest log time
        self.end_ns = 0
        self._schemas: list[records.Schema] = []
        self._channels: list[records.Channel] = []
        self._chunk_count = 0
        self._chunk_indexes = tempfile.TemporaryFile()  # noqa: SIM115
        self._file = path.open("xb")
        with suppress(OSError):  # the file system may have no locks
            fcntl.flock(self._file, fcntl.LOCK_EX)  # so that it is not repaired meanwhile
        self._crc = 0  # of the section being written
        self._append(MAGIC)
        self._write(records.Header(profile=profile, library="tickgrid"))

    def add_schema(self, name: str, encoding: str, data: bytes) -> int:
        """Writes the definition of a message type unless the file has it, and returns its id."""
        for known in self._schemas:
            if (known.name, known.encoding, known.data) == (name, encoding, data):
                return known.id
        schema = records.Schema(id=len(self._schemas) + 1, name=name, encoding=encoding, data=data)
        self._schemas.append(schema)
        self._write(schema)
        return schema.id

    def add_channel(self, topic: str, schema: int, encoding: str, metadata: dict[str, str]) -> int:
        """Writes the channel of a topic, and returns its id."""
        channel = records.Channel(
            id=len(self._channels) + 1,
            topic=topic,
            schema_id=schema,
            message_encoding=encoding,
            metadata=metadata,
        )
        self._channels.append(channel)
        self.message_counts[channel.id] = 0
        self._write(channel)
        return channel.id

    def add_chunk(
        self,
        channels: Records,
        times_ns: Records,
        messages: Sequence[bytes],
        published_ns: Records | None = None,
    ) -> None:
        """Writes one or more messages, each with its channel and its log time.

        The log time is also the time of publishing, unless that is given.
        """
        published_ns = times_ns if published_ns is None else published_ns
        data, offsets = message_records(channels, times_ns, messages, published_ns)
        indexes = message_indexes(channels, times_ns, offsets)
        start_ns, end_ns = int(times_ns.min()), int(times_ns.max())

        chunk_offset = self._file.tell()
        self._write(
            records.Chunk(
                data=data,
                message_start_time=start_ns,
                message_end_time=end_ns,
                compression="",
                uncompressed_crc=zlib.crc32(data),
                uncompressed_size=len(data),
            )
        )
        indexes_offset = self._file.tell()
        self._append(indexes.data)

        used = indexes.channels.tolist()
        index_offsets = (indexes_offset + indexes.offsets).tolist()
        chunk_index = records.ChunkIndex(
            chunk_start_offset=chunk_offset,
            chunk_length=indexes_offset - chunk_offset,
            message_start_time=start_ns,
            message_end_time=end_ns,
            message_index_offsets=dict(zip(used, index_offsets, strict=True)),
            message_index_length=len(indexes.data),
            compression="",
            compressed_size=len(data),
            uncompressed_size=len(data),
        )
        self._chunk_indexes.write(_serialised([chunk_index]))

        self.start_ns = min(self.start_ns, start_ns) if self._chunk_count else start_ns
        self.end_ns = max(self.end_ns, end_ns)
        self._chunk_count += 1
        for channel, count in zip(used, indexes.message_counts.tolist(), strict=True):
            self.message_counts[channel] += count

    @property
    def size_bytes(self) -> int:
        return self._file.tell()

    def flush(self) -> None:
        self._file.flush()

    def summary(self) -> Summary:
        """Returns the schemas, the channels and the statistics so far."""
        summary = Summary()
        summary.schemas = {schema.id: schema for schema in self._schemas}
        summary.channels = {channel.id: channel for channel in self._channels}
        summary.statistics = self._statistics()
        return summary

    def finish(self, metadata_name: str, metadata: dict[str, str]) -> None:
        """Ends the data with one metadata record, and writes the summary and the footer."""
        offset = self._file.tell()
        self._write(records.Metadata(name=metadata_name, metadata=metadata))
        metadata_index = records.MetadataIndex(
            name=metadata_name, offset=offset, length=self._file.tell() - offset
        )
        self._write(records.DataEnd(data_section_crc=self._crc))
        self._crc = 0
        self._write_summary(metadata_index)
        self._file.write(MAGIC)
        self._file.close()

    def close(self) -> None:
        """Closes the files, and ignores an OSError such as a full disk.

        Raising it here would hide the error that stopped the writing.
        """
        for file in (self._file, self._chunk_indexes):
            with suppress(OSError):
                file.close()

    def _append(self, data: bytes) -> None:
        self._file.write(data)
        self._crc = zlib.crc32(data, self._crc)

    def _write(self, *items: records.McapRecord) -> None:
        self._append(_serialised(items))

    def _write_summary(self, metadata_index: records.MetadataIndex) -> None:
        """Writes the summary's records grouped by kind, each group's offset, and the footer."""
        places: list[records.SummaryOffset] = []

        @contextmanager
        def group(opcode: Opcode) -> Iterator[None]:
            start = self._file.tell()
            yield
            if length := self._file.tell() - start:
                places.append(records.SummaryOffset(opcode, start, length))

        summary_start = self._file.tell()
        with group(Opcode.SCHEMA):
            self._write(*self._schemas)
        with group(Opcode.CHANNEL):
            self._write(*self._channels)
        with group(Opcode.CHUNK_INDEX):
            self._chunk_indexes.seek(0)
            while block := self._chunk_indexes.read(_BLOCK_BYTES):
                self._append(block)
        with group(Opcode.METADATA_INDEX):
            self._write(metadata_index)
        with group(Opcode.STATISTICS):
            self._write(self._statistics())
        footer = records.Footer(
            summary_start=summary_start, summary_offset_start=self._file.tell(), summary_crc=0
        )
        self._write(*places)
        # The footer ends with the checksum, which covers the footer's other fields too.
        self._append(_serialised([footer])[:-CRC_BYTES])
        self._file.write(self._crc.to_bytes(CRC_BYTES, "little"))

    def _statistics(self) -> records.Statistics:
        return records.Statistics(
            schema_count=len(self._schemas),
            channel_count=len(self._channels),
            chunk_count=self._chunk_count,
            message_count=sum(self.message_counts.values()),
            channel_message_counts=self.message_counts,
            message_start_time=self.start_ns,
            message_end_time=self.end_ns,
            metadata_count=1,
            attachment_count=0,
        )
