"""The file in which a sweep saves each result as it comes, so that it can resume."""

import json
import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from mg_common.errors import InputError, listing
from mg_common.input_files import FRESH, Digests, digest_of
from mg_sim.studies.sweep import Outcome, Sweep

JOURNAL = "journal.jsonl"
_FORMAT = 2
_FIRST_FORMATS_HEADER = re.compile(rb'\{"sweep": "\w+"\}')


def _header(sweep: Sweep) -> str:
    return json.dumps({"sweep": sweep.digest, "format": _FORMAT})


def _require_same_files(folder: Path, results: Iterable[Outcome]) -> None:
    """Raises InputError if a file is no longer as one of these runs read it."""
    read = _inputs(results)
    _require_unchanged(folder, read, {path: digest_of(path) for path in read})


def _inputs(results: Iterable[Outcome]) -> Digests:
    """Returns the files that these runs read, apart from those that were made as they ran."""
    entries = (entry for result in results for entry in result.get("files", {}).items())
    return {path: digest for path, digest in entries if digest != FRESH}


def _require_unchanged(folder: Path, before: Digests, now: Digests) -> None:
    if changed := sorted(path for path in now if before.get(path, now[path]) != now[path]):
        raise InputError(
            f"{folder}: {listing(changed, 3)} changed after this sweep had read it. "
            "Undo that to resume it, or choose a new folder with --out."
        )


def restart_if_outdated(folder: Path, sweep: Sweep) -> str:
    """Starts a sweep of release 0.3.0 or before anew, after copying its folder. Returns a note.

    Its runs cannot be kept, since they do not say which files they read, and lack later checks.
    """
    if not _FIRST_FORMATS_HEADER.match((folder / JOURNAL).read_bytes()):
        return ""
    copy = folder / "earlier_release"
    shutil.copytree(folder, copy, ignore=shutil.ignore_patterns(copy.name), dirs_exist_ok=True)
    start_journal(folder, sweep)
    return f"An earlier release made this sweep, so its runs are repeated. {copy} has a copy of it."


def read_journal(folder: Path, sweep: Sweep) -> dict[int, Outcome]:
    """Returns the results that an earlier attempt at this sweep saved, by job index.

    It leaves out a run that could not start, since its host may have been at fault. Raises
    InputError if the folder holds a different sweep, or if a file that its runs read has changed.
    """
    header, *lines = (folder / JOURNAL).read_text("utf-8", "replace").splitlines() or [""]
    results: dict[int, Outcome] = {}
    for line in lines:
        with suppress(ValueError):  # it was cut short
            index, result = json.loads(line)
            if result["status"] != "invalid":
                results[index] = result
    _require_same_files(folder, results.values())  # first, since that names the cause
    if header != _header(sweep):
        raise InputError(
            f"{folder}: this folder holds a different sweep. Repeat its exact scenario and "
            "options to resume it, or choose a new folder."
        )
    return results


def start_journal(folder: Path, sweep: Sweep) -> None:
    (folder / JOURNAL).write_text(_header(sweep), "utf-8")


def keep_in_journal(
    folder: Path, sweep: Sweep, saved: Iterable[Outcome], finished: Iterable[tuple[int, Outcome]]
) -> Iterator[tuple[int, Outcome]]:
    """Saves each result with all the files that it depends on, and passes it on.

    Raises InputError, and saves no more, once a run has read another version of a file.
    """
    read = _inputs([*saved, {"files": sweep.files}])
    with (folder / JOURNAL).open("a", encoding="utf-8") as journal:
        for index, result in finished:
            _require_unchanged(folder, read, result["files"])
            read |= _inputs([result])
            entry = index, result | {"files": sweep.files | result["files"]}
            journal.write("\n" + json.dumps(entry))  # which also closes a line that was cut short
            journal.flush()
            yield entry
