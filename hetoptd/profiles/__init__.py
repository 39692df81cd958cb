"""Profiles: what they are, and how they are read, resampled and written.

model        a processor's points, as columns
names        what a processor or a setting may be called
resampling   interpolating and extrapolating
columns      converting to and from the client's profiles
export       profiles as CSV or JSON
spreadsheet  CSV cells that a spreadsheet will not run as formulas
reading/     profiles from a file, a folder or a DataFrame, however it is laid out

May import: files.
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
