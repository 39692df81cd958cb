"""What reading a source gives: its profiles, and all that the checks of them need."""

from collections.abc import Sequence
from dataclasses import dataclass

from hetoptd.profiles.model import Profile
from hetoptd.profiles.reading.averaging import Grouping
from hetoptd.profiles.reading.rows import Rows
from hetoptd.profiles.reading.sheet import Remarks


@dataclass(frozen=True)
class Reading:
    """Profiles, with the rows that they came from and what was noticed on the way."""

    profiles: dict[str, Profile]
    rows: Rows
    grouping: Grouping
    remarks: Remarks
    """Its warnings are for whoever reads the file: the first few of `all_warnings`, and a line per kind of suspect."""
    all_warnings: Sequence[str] = ()
    """Every way in which the file may have been misread."""
