"""The older place of the sources."""

from mg_plant.equipment.sources import DEFAULT, SOURCES

__all__ = ["DEFAULT", "SOURCES"]
