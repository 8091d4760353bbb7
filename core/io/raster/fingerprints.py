"""Fingerprints, by which a saved solution recognises its own images and tie points after they are moved or copied."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np

from ...errors import InputError
from ...geometry.boxes import Box
from ...geometry.transforms import Transform
from .frames import Frame

MOST_BANDS = 8  # enough to tell images apart, and it keeps the fingerprint of a hyperspectral file short
# Two fingerprints match if this share of their bytes are this near. Two decoders of one JPEG can differ by a count.
NEAR_LEVELS, NEAR_SHARE = 4, 0.8


def fingerprint(frames: Sequence[Frame]) -> str:
    """Return a few fixed pixels of each band as hexadecimal bytes, or "" if they cannot be read.

    The result does not depend on the file's format, or on the scale of its values.
    """
    with suppress(InputError):
        return b"".join(_levels(frame.pixels.sample()) for frame in frames[:MOST_BANDS]).hex()
    return ""


def _levels(values: np.ndarray) -> bytes:
    """Scale values to 1 to 255, between their 10th and 90th percentiles. A gap is 0."""
    seen = np.isfinite(values)
    low, high = np.percentile(values[seen], [10, 90]) if seen.any() else (0, 0)
    shares = np.clip((np.where(seen, values, low) - low) / (high - low or 1), 0, 1)
    return np.where(seen, np.rint(1 + 254 * shares), 0).astype(np.uint8).tobytes()


def fingerprint_from(saved: str | None) -> str:
    """Return a fingerprint from a saved file. Raises ValueError if it is not hexadecimal."""
    return bytes.fromhex(saved or "").hex()


def bears(frames: Sequence[Frame], expected: str) -> bool:
    """Return whether the frames match a fingerprint. An empty fingerprint matches any frames."""
    if not expected:
        return True
    actual, saved = (np.frombuffer(bytes.fromhex(each), np.uint8) for each in (fingerprint(frames), expected))
    if len(actual) != len(saved):
        return False
    near = np.abs(actual.astype(int) - saved)[(actual | saved) > 0] <= NEAR_LEVELS
    return bool(near.sum() >= NEAR_SHARE * len(near))


def run_mark(boxes: Iterable[Box], transforms: Iterable[Transform | None], fingerprints: Iterable[str]) -> str:
    """Return a hash of a run's geometry and inputs. Two runs that share it can use each other's tie points."""
    parts = [list(map(repr, boxes)), [each and each.to_json() for each in transforms], list(fingerprints)]
    text = json.dumps(parts, default=lambda _path: "")  # a DEM counts by its own mark, wherever it lies
    return hashlib.sha256(text.encode()).hexdigest()[:16]
