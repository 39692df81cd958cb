"""Profiles: read, check and resample."""

from hetoptd.profiles.model import Profile, Profiles

__all__ = ["Profile", "Profiles"]
