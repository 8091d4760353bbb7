"""What a band's values are, which decides whether it may be matched, interpolated, calibrated and balanced."""

from __future__ import annotations

from enum import Enum


class Role(str, Enum):
    SPECTRAL = "spectral"  # reflected light, or any other continuous quantity
    THERMAL = "thermal"
    CLASSES = "classes"
    QUALITY = "quality"  # bit flags
    MASK = "mask"
    BAD = "bad"  # its maker lists it as unusable
    MISSING = "missing"  # it only holds the place of a band that its capture lacks

    def __str__(self) -> str:
        return str(self.value)

    @property
    def is_coded(self) -> bool:
        """Whether its values are codes, between which there is nothing to interpolate."""
        return self in (Role.CLASSES, Role.QUALITY, Role.MASK)

    @property
    def is_reflective(self) -> bool:
        """Whether it can be calibrated to radiance and reflectance."""
        return self == Role.SPECTRAL

    @property
    def is_measurement(self) -> bool:
        return self in (Role.SPECTRAL, Role.THERMAL)
