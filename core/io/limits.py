"""Limits on the size of inputs. Each is far above real use, and low enough to protect memory and disk."""

from __future__ import annotations

from ..errors import InputError

MAX_CANVAS_PX = 10**11  # a thousand Sentinel-2 tiles
MAX_FRAMES = 100_000  # of one mosaic, and of one folder
MAX_BANDS = 10_000  # of one file
MAX_CELLS = 2**22  # of one error map in a report: a Sentinel-2 tile in cells of 6 px
MAX_HEIGHT_CELLS = 2**26  # of a saved height map, which is read whole; Bandlock writes about 4 million at most
MAX_TEXT_BYTES = 200_000_000  # of JSON or CSV; a band with a local field takes about 50 kB
MAX_XMP_CHARACTERS = 1_000_000  # cameras write a few thousand
MAX_DEPTH = 64  # of XMP elements, and of transforms inside transforms; real ones nest about ten deep


def require_few_files(count: int, what: str) -> None:
    if count > MAX_FRAMES:
        raise InputError(f"{what} are {count} files, and the limit is {MAX_FRAMES}. Use parts.")


def require_canvas(width: float, height: float, what: str) -> None:
    """Raise InputError if an image of this size would be too large. `what` starts the message."""
    if not width * height <= MAX_CANVAS_PX:
        raise InputError(
            f"{what} would be {width:.0f} x {height:.0f} pixels, and the limit is {MAX_CANVAS_PX:.0e}. Use parts."
        )
