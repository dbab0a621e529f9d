"""The files by which the process that commands devices lets another finish its work.

`NAME.device.json` holds a device's start from before the first write, and at the end the outcome
of its fallback. `devices.alive` is touched for as long as the process works.
"""

import json
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from mg_common.devices import Confirmation, Outcome
from mg_common.errors import InputError
from mg_common.output_files import replace_file
from mg_plant.config import PlantConfig
from mg_plant.outside.devices.driver import Device
from mg_plant.outside.devices.port import DeviceError, Port
from mg_plant.outside.devices.start import InitialSettings

_SUFFIX = ".device.json"


class Handover:
    def __init__(self, folder: Path) -> None:
        self.heartbeat = folder / "devices.alive"
        self._folder = folder

    def save_start(self, name: str, start: InitialSettings) -> None:
        try:
            self._write(name, {"start": asdict(start)})
        except OSError as error:
            raise DeviceError(
                f"is not commanded, since its settings cannot be saved ({error.strerror})"
            ) from None

    def save_outcome(self, name: str, outcome: Outcome) -> None:
        with suppress(OSError):  # the command then writes the fallback once more
            said = {"fallback": outcome.confirmation.words, "evidence": outcome.evidence}
            self._write(name, said | self._read(name))

    def outcomes(self) -> dict[str, Outcome | None]:
        """The outcome of each device that was written to. None if its fallback is still owed."""
        names = sorted(x.name.removesuffix(_SUFFIX) for x in self._folder.glob(f"*{_SUFFIX}"))
        saved = {name: self._read(name) for name in names}
        return {
            name: Outcome(Confirmation.of(x["fallback"]), x["evidence"])
            if "fallback" in x
            else None
            for name, x in saved.items()
        }

    def unreleased_start(self, name: str) -> InitialSettings | None:
        """Returns a device's saved start, if it has one and has not been released since."""
        if not self.file(name).exists():
            return None
        try:
            outcome = self.outcomes()[name]
            is_owed = outcome is None or outcome.confirmation is Confirmation.NOT_CONFIRMED
            return self._start(name) if is_owed else None
        except (ValueError, TypeError, KeyError):
            raise InputError(
                f"{self.file(name)}: this is damaged, so the device's fallback is unknown. Set the "
                "device as it should be without a controller, and delete this file."
            ) from None

    def inherit(self, name: str, fallback_kw: float | None) -> InitialSettings | None:
        """Returns any `unreleased_start`, whose fallback is then owed by the caller.

        `fallback_kw` is the scenario's, which may have changed since that start.
        """
        if (start := self.unreleased_start(name)) is None:
            self.file(name).unlink(missing_ok=True)
            return None
        if fallback_kw is not None:
            start = replace(start, fallback_kw=fallback_kw, keeps_own_control=False)
        self._write(name, {"start": asdict(start)})
        return start

    def file(self, name: str) -> Path:
        return self._folder / f"{name}{_SUFFIX}"

    def release(self, plant: PlantConfig, ports: Mapping[int, Port]) -> dict[str, Outcome]:
        """Writes the fallbacks of these units' devices, in place of a process that has died."""
        devices = [Device(port, plant, index) for index, port in ports.items()]
        for device in devices:
            device.inherited = self._start(device.unit.name)
        with ThreadPoolExecutor(len(devices)) as threads:
            list(threads.map(lambda device: device.finish(devices), devices))
        outcomes = {device.unit.name: device.outcome for device in devices}
        for name, outcome in outcomes.items():
            self.save_outcome(name, outcome)
        return outcomes

    def _start(self, name: str) -> InitialSettings:
        return InitialSettings(**self._read(name)["start"])

    def _read(self, name: str) -> dict[str, Any]:
        return dict(json.loads(self.file(name).read_bytes()))

    def _write(self, name: str, content: dict[str, Any]) -> None:
        replace_file(self.file(name), json.dumps(content, indent=2))
