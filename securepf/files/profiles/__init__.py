"""Loads and generation over time: from a CSV file, a model of households, or SimBench."""

from securepf.files.profiles.bus_tables import read_traits
from securepf.files.profiles.file import ProfileFile
from securepf.files.profiles.reader import read_profiles
from securepf.files.profiles.sources import ProfileSource, load_profiles, source_of

__all__ = [
    "ProfileFile",
    "ProfileSource",
    "load_profiles",
    "read_profiles",
    "read_traits",
    "source_of",
]
