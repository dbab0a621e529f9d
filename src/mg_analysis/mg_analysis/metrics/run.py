"""The former home of `Run`, until the commands import it from its new one."""

from mg_analysis.results import load_bag
from mg_analysis.signals.run import Run

__all__ = ["Run", "load_bag"]
