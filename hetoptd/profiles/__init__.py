"""Profiles: read, check and resample.

`model` and `names` say what a profile is. A file becomes profiles in steps, which `reading` joins: `text` decodes it;
`sniffing` and `delimited` (with its short cut, `regular`), or `structured`, split it into a `sheet`; `header`, `cells`
and `rows` understand that; and `averaging` merges repetitions. `suspects` looks for doubtful points, `resampling`
interpolates, and `export` writes, with `spreadsheet`. `documents` and `yaml_tree` load any YAML file, and are not
imported here because PyYAML is slow to import.
"""

from hetoptd.profiles.export import format_csv, to_document
from hetoptd.profiles.model import Profile, Profiles
from hetoptd.profiles.names import check_name, check_setting
from hetoptd.profiles.reading import Measurement, Reading, read_in_full, read_measurements, read_profiles
from hetoptd.profiles.resampling import resample, resampled_count

__all__ = [
    "Measurement",
    "Profile",
    "Profiles",
    "Reading",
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
