"""Gives a bag that was cut short, or never closed, the index and metadata that other tools need.

Each new file is written under another name, and then takes the place of the old one in one step.
By then the old one has a second name, which ends in `.damaged`. So an interrupted repair loses
nothing, and can be run again.
"""

import fcntl
import filecmp
import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from itertools import count
from pathlib import Path

import numpy as np
from mcap.reader import SeekingReader
from mcap.records import Channel, Message, Schema
from mcap.summary import Summary

from mg_analysis.bag.mcap_file import McapFile
from mg_analysis.bag.messages import encode_text
from mg_analysis.bag.metadata import METADATA_FILE, metadata_document
from mg_analysis.bag.reader import Bag, as_input_error, is_finished, mcap_records
from mg_analysis.bag.writer import declare_topic, finish_file
from mg_common.errors import InputError, TickgridError
from mg_common.topics import REPAIRED

ORIGINAL_SUFFIX = ".damaged"
_CHUNK_MESSAGES = 5000


def repair_bag(folder: Path) -> bool:
    """Makes a bag whole for standard tools, and returns whether that changed anything.

    `folder` is a run's folder, a bag's folder, a folder of parts or one .mcap file. Nothing is
    changed if the bag is whole, is absent, or ends before its first message. A repaired file has a
    message on /run/repaired, by which it still counts as cut short.

    Raises TickgridError if the bag is still being recorded, or cannot be repaired.
    """
    try:
        bag = Bag(folder)
    except InputError:
        return False
    if bag.parts:
        return sum(map(repair_bag, bag.parts)) > 0
    metadata = bag.path / METADATA_FILE
    lacks_metadata = bag.path.is_dir() and not (metadata.is_file() and metadata.stat().st_size)
    mcap_files = [file for file in bag.files if file.suffix.lower() == ".mcap"]
    try:
        with ExitStack() as stack:
            for file in mcap_files:
                stack.enter_context(_locked(file))
            cut = [file for file in mcap_files if not is_finished(file)]
            if not (cut or lacks_metadata) or next(bag.messages(), None) is None:
                return False
            if bag.compressed or mcap_files != bag.files:
                raise InputError(
                    f"{bag.path}: Tickgrid repairs only MCAP files that rosbag2 has not "
                    "compressed. Try `ros2 bag reindex`."
                )
            copies = {file: stack.enter_context(_draft_of(file)) for file in cut}
            for file, copy in copies.items():
                _write_whole_copy(file, copy)
            if bag.path.is_dir():  # first, since a cut file is what makes the next try start again
                summaries = {x.name: _summary(copies.get(x, x)) for x in bag.files}
                draft = stack.enter_context(_draft_of(metadata))
                draft.write_bytes(metadata_document(summaries))
                _replace(metadata, draft)
            for file, copy in copies.items():
                _replace(file, copy)
    except OSError as error:
        raise TickgridError(
            f"{bag.path}: cannot repair this bag ({error.strerror}), and nothing of it is lost. "
            "Free some space or copy it to another folder, and run `tickgrid report BAG --repair`."
        ) from None
    return True


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Holds the lock that the writer of an MCAP file holds. Raises InputError if it is taken."""
    with path.open("rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"{path}: this file is still being recorded or repaired. Wait for that to end."
            ) from None
        except OSError:  # the file system has no locks
            pass
        yield


@contextmanager
def _draft_of(path: Path) -> Iterator[Path]:
    """Yields a free name for a file's next version, and removes what is left under that name."""
    draft = path.with_name(f"{path.name}.partial")
    draft.unlink(missing_ok=True)
    try:
        yield draft
    finally:
        with suppress(OSError):
            draft.unlink()


def _write_whole_copy(cut: Path, path: Path) -> None:
    """Copies all that can be read of a cut MCAP file to a finished one, and marks it repaired."""
    schemas: dict[int, int] = {}  # the copy's ids, by the original's
    channels: dict[int, int] = {}
    batch: list[Message] = []
    with closing(McapFile(path, profile="ros2")) as copy, as_input_error(cut):

        def write_batch() -> None:
            copy.add_chunk(
                np.array([channels[x.channel_id] for x in batch]),
                np.array([x.log_time for x in batch], np.uint64),
                [x.data for x in batch],
                np.array([x.publish_time for x in batch], np.uint64),
            )
            batch.clear()

        for record in mcap_records(cut):
            if isinstance(record, Message):
                batch.append(record)
                if len(batch) == _CHUNK_MESSAGES:
                    write_batch()
            elif isinstance(record, Schema) and record.id not in schemas:
                schemas[record.id] = copy.add_schema(record.name, record.encoding, record.data)
            elif isinstance(record, Channel) and record.id not in channels:
                schema = schemas.get(record.schema_id, 0)
                channels[record.id] = copy.add_channel(
                    record.topic, schema, record.message_encoding, record.metadata
                )
        if batch:
            write_batch()
        note = encode_text(f"Only the first {sum(copy.message_counts.values())} messages remain.")
        copy.add_chunk(np.array([declare_topic(copy, REPAIRED)]), np.array([copy.end_ns]), [note])
        finish_file(copy, cut.name)


def _summary(path: Path) -> Summary:
    with path.open("rb") as file, as_input_error(path):
        summary = SeekingReader(file).get_summary()
    if summary is None or summary.statistics is None:
        raise InputError(f"{path}: it was written with no summary. Try `ros2 bag reindex`.")
    return summary


def _replace(path: Path, draft: Path) -> None:
    """Puts a draft in a file's place, once both it and the file's original are safe."""
    _sync(draft)
    if path.exists() and not filecmp.cmp(path, draft, shallow=False):
        _keep_original(path)
    draft.replace(path)


def _keep_original(path: Path) -> None:
    """Gives a file a second name, NAME.damaged, which is numbered if another file has that."""
    for number in count(1):
        kept = path.with_name(f"{path.name}{ORIGINAL_SUFFIX}{number if number > 1 else ''}")
        if not os.path.lexists(kept):
            break
        if not kept.is_symlink() and filecmp.cmp(path, kept, shallow=False):
            return  # an interrupted repair kept it
    try:
        os.link(path, kept)
    except OSError:  # as on a memory stick, which has no hard links
        with _draft_of(kept) as copy:
            shutil.copyfile(path, copy)
            _sync(copy)
            copy.replace(kept)


def _sync(path: Path) -> None:
    with path.open("rb") as file:
        os.fsync(file.fileno())
