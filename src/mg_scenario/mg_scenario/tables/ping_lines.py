"""The forms that a line of ping's output may have: from Linux, macOS, Windows, fping and routers.

They are told by their structure, so that the language does not matter.
"""

import math
import re
from collections.abc import Iterator
from enum import Enum, auto
from typing import NamedTuple

from mg_scenario.schema.files import TraceFile


class LineKind(Enum):
    START = auto()
    REPLY = auto()
    LOST = auto()
    MESSAGE = auto()  # a sentence in any language, which is how Windows reports a loss
    TOTALS = auto()
    OTHER = auto()  # headings, statistics and the shell's prompt
    SKIPPED = auto()
    UNKNOWN = auto()


class LogLine(NamedTuple):
    number: int
    text: str
    kind: LineKind
    sequence: int | None = None
    round_trip_ms: float = math.nan
    stamp_s: float | None = None
    host: str = ""  # that answered, even if only with an error
    target: str = ""  # if the line names it
    sent: int | None = None  # these three are of totals
    received: int | None = None
    total_ms: int = 0


_DECIMAL = r"\d+(?:[.,]\d+)?"
_UNIX_STAMP = re.compile(r"\[(\d{9,}[.,]\d+)\]\s*")
# A date and a time that a script has put before each line.
_PREFIX = re.compile(
    r"\[?(?:[^\W\d]{2,3}\.? ){0,2}(?:[\d./-]{1,10},?[ T]+)?\d\d?:\d\d:\d\d(?:[.,]\d+)?"
    r"(?: ?[AP]M)?(?: (?:[A-Z]{3,4} )?(?:19|20)\d\d\b(?!\.))?\]?(?:\s*[:|-])?(?:\s+|$)"
)
_ROUND_TRIP = re.compile(
    rf"[=<]\s?({_DECIMAL})\s?(?:ms\b|msec\b|m\b|мс|毫秒|ミリ秒|밀리초|[^\s=<\d]{{1,4}} TTL=)"
)
_SEQUENCE = r"\b(?:icmp_seq[= ]|icmp_req=|seq=|sequence=)(\d+)"
# A translated ping has its own word for the sequence number, just before the TTL.
_SEQUENCE_WORD = re.compile(r"(?i): (?!bytes|len|size)([^\s=]+)=\d+ (?:ttl|hlim)=")
_HOST = re.compile(
    r"\b\d{1,3}(?:\.\d{1,3}){3}\b|(?<![\w:])[\da-fA-F]{0,4}(?::[\da-fA-F]{0,4}){2,7}"
)
_FPING = re.compile(
    rf"(\S+)\s+: (?:duplicate for )?\[(\d+)\], (?:\d+ bytes, ({_DECIMAL}) ms|timed out)"
)
_ROUTER_HEADING = re.compile(r"(?m)^\s*SEQ\s+HOST\s+SIZE\s+TTL\s+TIME")
_ROUTER_ROW = re.compile(
    r"(\d+)\s+(?:[\d.:a-f]{3,}\s+)?(?:\d+\s+\d+\s+(?=\d)(?:(\d+)s)?(?:(\d+)ms)?(?:(\d+)us)?)?"
    r"\s*([a-z][a-z .(\d)]*)?"
)
_TOTALS = [
    re.compile(pattern)
    for pattern in (
        r"^[^\d=]*(?P<sent>\d+)[^\d=,，、]*[,，、][^\d=]*(?P<received>\d+)[^\d=,，、]*[,，、].*?%"
        r"(?:.*?, \w+ (?P<ms>\d+) ?(?:ms|毫秒|ミリ秒))?",
        r"= ?(?P<sent>\d+)[,，、][^\d=]+= ?(?P<received>\d+)[,，、][^\d=]+= ?\d+\s*(?:[(（]|$)",
        r"sent=(?P<sent>\d+) received=(?P<received>\d+)",
        r"^(?P<target>\S+)\s+: xmt/rcv/%loss = (?P<sent>\d+)/(?P<received>\d+)",
        r"^(?P<sent>\d+) packet\(?s\)? transmitted$",
        r"^(?P<received>\d+) packet\(?s\)? received$",
    )
]
_START = re.compile(r"PING6?[ (]|(?=.*\b\d+\s?[^\d\s.:\]%])(?=.*(?i:ping|\d\.\d|::)).*[:：]$")
_LOST = re.compile(r"(?i)ping6?: send(?:msg|to):|\btimed? ?out\b|\bunreachable\b|general failure")
_OTHER = re.compile(
    r".*[:：]|---.*|.*min/avg/max.*|.*\bSEQ\s+HOST.*|[\d.]+% packet loss|\(\D*\d+ ?%\D*\).?|\^C"
    r"|(?i:control|ctrl|strg)\W.*|(?:PS )?[A-Z]:\\.*>.*|\S+@\S+.*[$#%>].*|[$#%>] .*|<\S+>.*"
    r"|[^\W\d]+-rtt=.*|\d+/\d+ packets, .*"
    r"|[^\W\d]+\),"  # the last word of Windows's totals, which some languages wrap
)
_SENTENCE = re.compile(r"(?!.*[=<]\s?\d).*[.。!]|\D*[^\x00-\x7f]\D*")


def _decimal(text: str) -> float:
    return float(text.replace(",", "."))


def is_ping_log(text: str) -> bool:
    head = text[:100_000]
    forms = (_ROUND_TRIP, re.compile(_SEQUENCE), _FPING, _ROUTER_HEADING)
    return any(form.search(head) for form in forms) or bool(re.match(r"\s*Ping\w* .*:\n", head))


def _totals(line: LogLine) -> LogLine | None:
    for pattern in _TOTALS:
        if found := pattern.search(line.text):
            parts = found.groupdict()
            sent, received = (int(parts[x]) if x in parts else None for x in ("sent", "received"))
            return line._replace(
                kind=LineKind.TOTALS,
                sent=sent,
                received=received,
                total_ms=int(parts.get("ms") or 0),
                target=parts.get("target", ""),
            )
    return None


def _router_row(line: LogLine) -> LogLine | None:
    """Reads a line as a row of MikroTik's table, or returns None if it is not one.

    A row with a status is a loss, even if it has a time.
    """
    row = _ROUTER_ROW.fullmatch(line.text)
    if not row:
        return None
    sequence, seconds, ms, us, status = row.groups()
    if status or not (seconds or ms or us):
        return line._replace(kind=LineKind.LOST, sequence=int(sequence))
    round_trip_ms = 1000 * int(seconds or 0) + int(ms or 0) + int(us or 0) / 1000
    return line._replace(kind=LineKind.REPLY, sequence=int(sequence), round_trip_ms=round_trip_ms)


def _recognised(line: LogLine, sequence_form: re.Pattern[str]) -> LogLine:
    """Returns the line with its kind, and any sequence number, round trip and host filled in."""
    text = line.text
    if found := _FPING.match(text):
        line = line._replace(target=found[1], sequence=int(found[2]))
        if found[3]:
            return line._replace(kind=LineKind.REPLY, round_trip_ms=_decimal(found[3]))
        return line._replace(kind=LineKind.LOST)
    times = _ROUND_TRIP.findall(text)
    if found := sequence_form.search(text):
        line = line._replace(sequence=int(found[found.lastindex or 1]))
        # Replies that have run together, or a time in an unknown form: refused later, and no loss.
        is_odd_reply = not times and re.search(r"(?i)\b(ttl|hlim)=\d", text)
        if is_odd_reply or len(sequence_form.findall(text)) > 1:
            return line._replace(sequence=None, kind=LineKind.REPLY)
        if not times:
            return line._replace(kind=LineKind.LOST)
    elif totals := _totals(line):
        return totals
    host = "" if line.sequence is not None else next(iter(_HOST.findall(text)), "").rstrip(":")
    if len(times) == 1 and (host or line.sequence is not None or "ttl" in text.lower()):
        return line._replace(kind=LineKind.REPLY, round_trip_ms=_decimal(times[0]), host=host)
    if _START.match(text):
        return line._replace(kind=LineKind.START)
    if len(times) > 1 or _OTHER.fullmatch(text):
        return line._replace(kind=LineKind.OTHER)
    if _LOST.search(text):
        return line._replace(kind=LineKind.LOST, host=host)
    return line._replace(kind=LineKind.MESSAGE, host=host) if _SENTENCE.fullmatch(text) else line


def classify(text: str, options: TraceFile) -> Iterator[LogLine]:
    """Yields each line of a log that is not empty, with its kind and its values."""
    own_word = _SEQUENCE_WORD.search(text)
    pattern = _SEQUENCE + (rf"|{re.escape(own_word[1])}=(\d+)" if own_word else "")
    sequence_form = re.compile(pattern, re.IGNORECASE)
    is_router_table = _ROUTER_HEADING.search(text)
    for number, whole in enumerate(text.split("\n"), 1):
        content = whole.strip()
        stamp = _UNIX_STAMP.match(content)
        if prefix := stamp or _PREFIX.match(content):
            content = content[prefix.end() :]
        if not content:
            continue
        line = LogLine(
            number, content, LineKind.UNKNOWN, stamp_s=_decimal(stamp[1]) if stamp else None
        )
        if any(x.lower() in whole.lower() for x in options.skip_lines):
            yield line._replace(kind=LineKind.SKIPPED)
            continue
        line = (_router_row(line) if is_router_table else None) or _recognised(line, sequence_form)
        if any(x.lower() in whole.lower() for x in options.no_reading or []):
            line = line._replace(kind=LineKind.LOST, round_trip_ms=math.nan)
        yield line
