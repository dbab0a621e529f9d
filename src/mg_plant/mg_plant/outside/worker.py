"""The process in which a plant from a file runs. It answers the requests of `process.py`."""

import inspect
import linecache
import os
import signal
import socket
import sys
import types
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from mg_common.errors import suggest
from mg_common.input_files import watch_for_parent
from mg_common.process import signal_when_parent_dies
from mg_common.text import read_text
from mg_plant.backend import PlantError
from mg_plant.outside.calls import DirectCalls, Expected, describe_error
from mg_plant.outside.interface import Plant
from mg_plant.outside.pipe import Pipe
from mg_plant.outside_config import OutsideConfig

_MODULE = "tickgrid_users_plant"


def _import_file(file: str) -> types.ModuleType:
    """Imports a user's file as a module. It decodes the text itself, to accept more encodings."""
    source = read_text(Path(file))
    linecache.cache[file] = (len(source), None, source.splitlines(keepends=True), file)
    module = sys.modules[_MODULE] = types.ModuleType(_MODULE)
    module.__file__ = file
    sys.path.append(os.path.dirname(file))
    exec(compile(source, file, "exec"), vars(module))
    return module


def _plant_class(module: types.ModuleType) -> type[Plant]:
    """Returns the module's one most derived subclass of `Plant`, or raises PlantError."""
    classes = {
        x
        for x in vars(module).values()
        if inspect.isclass(x) and issubclass(x, Plant) and x.__module__ == _MODULE
    }
    leaves = list(classes - {base for x in classes for base in x.__mro__[1:]})
    if len(leaves) != 1:
        found = ", ".join(sorted(x.__name__ for x in leaves)) or "none"
        raise PlantError(f"must define one subclass of tickgrid.Plant, and it has {found}.")
    return leaves[0]


def _as_arguments(parameters: dict[str, float], kind: type[Plant]) -> dict[str, float]:
    """Returns the scenario's parameters as keyword arguments, in the class's own letter case.

    Raises PlantError for a parameter that the class does not take.
    """
    declared = inspect.signature(kind).parameters
    spelling = {name.lower(): name for name in declared}
    takes_any = any(x.kind is x.VAR_KEYWORD for x in declared.values())
    for key in parameters:
        if key.lower() not in spelling and not takes_any:
            fix = suggest(key, declared) if declared else "Remove it."
            raise PlantError(f"has no argument for plant.parameters.{key}. {fix}")
    return {spelling.get(key.lower(), key): value for key, value in parameters.items()}


def _load(config: OutsideConfig, expected: Expected) -> DirectCalls:
    try:
        os.chdir(os.path.dirname(config.file))
        if config.model == "fmu":
            from mg_plant.outside.fmu import FmuPlant

            return DirectCalls(FmuPlant(config, expected), expected)
        kind = _plant_class(_import_file(config.file))
        return DirectCalls(kind(**_as_arguments(config.parameters, kind)), expected)
    except PlantError:
        raise
    except SyntaxError as error:
        raise PlantError(f"is not Python, at line {error.lineno}: {error.msg}.") from None
    except (Exception, SystemExit) as error:
        raise PlantError(describe_error(error, config.file)) from None


class _Worker:
    """Answers each request with the method of its name. Arrays travel as bytes, for speed."""

    _calls: DirectCalls | None = None

    @property
    def _plant(self) -> DirectCalls:
        assert self._calls is not None
        return self._calls

    def load(self, config: OutsideConfig, expected: Expected, input_log: str | None) -> bool:
        watch_for_parent(input_log)  # so that a sweep learns what the plant imports and reads
        self._calls = _load(config, expected)
        return self._calls.takes_events

    def start(self) -> bytes:
        return self._plant.start().tobytes()

    def advance(self, to_s: float, p_kw: bytes, offset_pu: bytes) -> bytes:
        return self._plant.advance(to_s, np.frombuffer(p_kw), np.frombuffer(offset_pu)).tobytes()

    def apply(self, event: Any) -> None:
        self._plant.apply(event)

    def close(self) -> None:
        if self._calls:
            self._calls.close()


def main() -> None:
    signal_when_parent_dies(signal.SIGKILL)
    if os.getppid() != int(sys.argv.pop()):  # it died before that
        return
    connection = socket.socket(fileno=int(sys.argv.pop()))
    connection.set_inheritable(False)
    pipe = Pipe(connection)
    worker = _Worker()
    with suppress(EOFError, ConnectionError):  # the run has gone
        while True:
            method, *arguments = pipe.receive()
            try:
                answer = "", getattr(worker, method)(*arguments)
            except PlantError as error:
                answer = str(error), None
            pipe.send(answer)


if __name__ == "__main__":
    main()
