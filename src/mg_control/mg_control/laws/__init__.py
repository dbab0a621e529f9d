"""The control laws. Each file here that does not start with `_` holds one, under its name."""

import pkgutil

DEFAULT = "rtasdpd"
NAMES = sorted(
    (module.name for module in pkgutil.iter_modules(__path__) if module.name[0] != "_"),
    key=lambda name: (name != DEFAULT, name),
)
