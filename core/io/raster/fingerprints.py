"""Short marks by which a solution knows its own images and tie points, wherever they are moved or copied."""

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

MOST_BANDS = 8
NEAR_LEVELS, NEAR_SHARE = 4, 0.8  # two decoders of one JPEG differ by a count here and there


def fingerprint(frames: Sequence[Frame]) -> str:
    """A byte for each of a few pixels, 0 for a gap. It does not hang on the file's format or intensity scale."""
    with suppress(InputError):
        return b"".join(_levels(frame.pixels.sample()) for frame in frames[:MOST_BANDS]).hex()
    return ""


def _levels(values: np.ndarray) -> bytes:
    seen = np.isfinite(values)
    low, high = np.percentile(values[seen], [10, 90]) if seen.any() else (0, 0)
    shares = np.clip((np.where(seen, values, low) - low) / (high - low or 1), 0, 1)
    return np.where(seen, np.rint(1 + 254 * shares), 0).astype(np.uint8).tobytes()


def fingerprint_from(saved: str | None) -> str:
    """Raises ValueError."""
    return bytes.fromhex(saved or "").hex()


def bears(frames: Sequence[Frame], expected: str) -> bool:
    """Whether they show what they did when the fingerprint was taken. Anything bears an empty one."""
    if not expected:
        return True
    ours, theirs = (np.frombuffer(bytes.fromhex(each), np.uint8) for each in (fingerprint(frames), expected))
    if len(ours) != len(theirs):
        return False
    near = np.abs(ours.astype(int) - theirs)[(ours | theirs) > 0] <= NEAR_LEVELS
    return bool(near.sum() >= NEAR_SHARE * len(near))


def run_mark(boxes: Iterable[Box], transforms: Iterable[Transform | None], fingerprints: Iterable[str]) -> str:
    """The same for two runs only if each one's tie points lie alike on the other's output."""
    parts = [list(map(repr, boxes)), [each and each.to_json() for each in transforms], list(fingerprints)]
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:16]
