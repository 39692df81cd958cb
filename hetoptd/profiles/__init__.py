"""Profiles: read, check and resample.

`model` and `names` say what a profile is. `reading` makes profiles of a source, in steps that `sources` joins:

text                   a file's bytes -> text
sniffing, delimited    a table -> a `sheet` of headings and cells; `regular` is the short cut for tidy tables
structured, nesting    YAML and JSON -> a sheet
data_frames            a pandas DataFrame -> a sheet
selection              the user's --columns and --where
layout                 which column gives which field, by `header` and `stated_units`
rows, cells            cells -> numbers and names
unused, telling        doubts about the other columns
averaging              repetitions -> points
suspects               doubts about the points

`resampling` interpolates and extrapolates, `columns` converts to and from the client's profiles, and `export` writes,
with `spreadsheet`. `documents` and `yaml_tree` load any YAML file, and are not imported here because PyYAML is slow to
import.
"""

from hetoptd.profiles.export import format_csv, to_document
from hetoptd.profiles.model import Profile, Profiles
from hetoptd.profiles.names import check_name, check_setting
from hetoptd.profiles.reading.read import Measurement, read_in_full, read_measurements, read_profiles
from hetoptd.profiles.reading.result import Reading
from hetoptd.profiles.reading.selection import Columns, Where
from hetoptd.profiles.reading.sources import Source
from hetoptd.profiles.resampling import resample, resampled_count

__all__ = [
    "Columns",
    "Measurement",
    "Profile",
    "Profiles",
    "Reading",
    "Source",
    "Where",
    "check_name",
    "check_setting",
    "format_csv",
    "read_in_full",
    "read_measurements",
    "read_profiles",
    "resample",
    "resampled_count",
    "to_document",
]
