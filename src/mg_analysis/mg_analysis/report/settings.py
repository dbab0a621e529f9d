"""A scenario's settings as text: those that matter, and those in which runs differ."""

import json
import re
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from pydantic import BaseModel

from mg_analysis.report.tables import Table
from mg_analysis.signals.run import Run
from mg_common.channels import FREQUENCY, VOLTAGE
from mg_common.errors import listing
from mg_scenario.resolve.relays import named_relays
from mg_scenario.schema.communication import Communication, DelayTrace, LinkEntry
from mg_scenario.schema.roles import LAW_KEYS
from mg_scenario.schema.scenario import Profile, Scenario

_BARE = re.compile(r"[\w/.+][\w/.+-]*")


def as_typed(value: Any, key: str = "") -> str:
    """Formats a value as one would type it after `--set`."""
    if isinstance(value, dict):
        pairs = (f"{as_typed(name)}: {as_typed(x, f'{key}.{name}')}" for name, x in value.items())
        return f"{{{', '.join(pairs)}}}"
    if isinstance(value, list | tuple):
        is_range = key.endswith("delay_ms") and "delay_trace" not in key
        if is_range and len(value) == 2 and value[0] == value[1]:
            return as_typed(value[0])
        return f"[{', '.join(map(as_typed, value))}]"
    if isinstance(value, str) and _BARE.fullmatch(value) and value.lower() != "null":
        return value
    text = json.dumps(value, ensure_ascii=False)
    return text.removesuffix(".0")


def _checksum(text: str) -> str:
    return f"checksum {zlib.crc32(text.encode()):08x}"


def in_brief(value: Any, key: str = "", most: int = 60) -> str:
    """Formats a value. A long one is shortened, and gets a checksum of its full text."""
    text = value if isinstance(value, str) else as_typed(value, key)
    if len(text) <= most:
        return text
    start = f"{len(value):,} values" if isinstance(value, list) else f"{text[:40]}…"
    return f"{start} ({_checksum(text)})"


def _flat(data: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(data, list) and all(isinstance(item, dict) for item in data):
        data = {item.get("name", index): item for index, item in enumerate(data)}
    if isinstance(data, dict):
        for key, value in data.items():
            yield from _flat(value, f"{path}.{key}".lstrip("."))
    else:
        yield path, data


def _listed(values: Iterable[tuple[str, Any]]) -> str:
    return ", ".join(f"{key}={as_typed(value, key)}" for key, value in values)


def _changed(section: BaseModel, *told_elsewhere: str) -> str:
    """Lists the keys of a section that differ from their defaults, as key=value."""
    own = section.model_dump(exclude=set(told_elsewhere))
    defaults = dict(_flat(type(section)().model_dump()))
    return _listed((key, value) for key, value in _flat(own) if value != defaults.get(key))


def _trace(trace: DelayTrace) -> str:
    start = f", from {trace.start_s:,.10g} s" if trace.start_s else ""
    return f"a trace of {len(trace.time_s):,} entries over {trace.length_s:,.10g} s{start}"


def _delay(link: Communication | LinkEntry) -> str:
    if link.delay_trace:
        return _trace(link.delay_trace)
    ends_ms = dict.fromkeys(link.delay_ms or ())
    return " to ".join(f"{ms:,.10g}" for ms in ends_ms) + " ms" if ends_ms else ""


def _loss(link: Communication | LinkEntry) -> str:
    words = [] if link.loss is None else [f"{100 * link.loss:.6g}% lost"]
    if link.loss_burst_s:
        words.append(f"in bursts of {link.loss_burst_s:g} s")
    return " ".join(words)


def _own_link(link: LinkEntry) -> str:
    weight = f"weight {link.weight:g}" if link.weight else ""
    own = "; ".join(filter(None, [_delay(link), _loss(link), weight]))
    return f"{link.label} ({own})" if own else link.label


def _gains(scenario: Scenario, role: str) -> str:
    if role not in scenario.law_sections:
        return ""
    gains = scenario.law_sections[role].gains
    text = gains if isinstance(gains, str) else _listed(gains.model_dump().items())
    own = [x.name for x in scenario.microgrids if getattr(x, LAW_KEYS[role].own_gains)]
    return f"{text}; their own for {listing(own)}" if own else text


def _profile(profile: Profile) -> str:
    return (
        f"{len(profile.series):,} series of {len(profile.time_s):,} rows, from "
        f"{profile.time_s[0]:,.10g} to {profile.time_s[-1]:,.10g} s"
    )


def _relays(scenario: Scenario) -> str:
    presets = [f"{x.protection} at {x.name}" for x in scenario.microgrids if x.protection]
    return listing([*(relay.name or "" for relay in named_relays(scenario)), *presets])


def main_settings(scenario: Scenario) -> dict[str, str]:
    links = scenario.communication
    plant = scenario.plant
    delay = _delay(links)
    if links.delay_scale != 1:
        delay += f"; every delay times {links.delay_scale:g}"
    loss = _loss(links)
    if links.follows_traces:
        loss += ", besides the traces' own"
    sources = Counter(f"{x.type.upper()} {x.source}" for x in scenario.microgrids)
    sections = {
        "control": _changed(scenario.control, "algorithm", "gains", "voltage"),
        "communication": _changed(
            links, *LinkEntry.model_fields, "topology", "links", "delay_scale"
        ),
        "plant": _changed(plant, "model"),
    }
    found = {
        "law": scenario.law_name,
        "gains": _gains(scenario, FREQUENCY),
        "voltage law": scenario.law_names.get(VOLTAGE, ""),
        "voltage gains": _gains(scenario, VOLTAGE),
        "external nodes": listing([x.name for x in scenario.microgrids if x.external]),
        "topology": links.topology,
        "delay": delay,
        "loss": loss,
        "listed links": listing(list(map(_own_link, links.links))),
        "model": plant.model,
        "sources": ", ".join(f"{count:,} {kind}" for kind, count in sources.items()),
        "profile": _profile(scenario.profile) if scenario.profile else "",
        "relays": _relays(scenario),
        "criteria": listing([x.name or "" for x in scenario.requirements.criteria]),
        "requirements": _changed(scenario.requirements, "criteria") or "the defaults",
        "other settings": "; ".join(f"{key}: {text}" for key, text in sections.items() if text),
        "seed": str(scenario.seed),
    }
    return {name: text for name, text in found.items() if text}


def _all_settings(run: Run) -> dict[str, Any]:
    if run.scenario is None:
        return {}
    labels = {FREQUENCY: "the law's source", VOLTAGE: "the voltage law's source"}
    law = {labels[role]: _checksum(text) for role, text in run.recording.law_sources.items()}
    return dict(_flat(run.scenario.as_data(older_names=False))) | law


def differing_settings(runs: Mapping[str, Run]) -> Table:
    settings = list(map(_all_settings, runs.values()))
    known = [one for one in settings if one]
    rows = [
        [key, *(in_brief(one[key], key) if key in one else "–" for one in settings)]
        for key in dict.fromkeys(key for one in known for key in one)
        if any(one.get(key) != known[0].get(key) for one in known)
    ]
    if len(known) < len(settings):
        rows.insert(0, ["scenario", *("known" if one else "not recorded" for one in settings)])
    rows = rows or [["none", *["–"] * len(runs)]]
    return Table("Settings that differ", ["key", *runs], rows, numeric=False)
