"""Reads and writes sensor profiles as JSON: a user's own, and those that ship with Bandlock."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from ...data.profile import Profile, ProfileBand
from ...data.solution import Solution
from ...version import ROOT
from .json_documents import Document, Format, optional, read_document, write_document
from .solution_file import SOLUTION, solution_without_heights
from .transform_file import transform_from_json

PROFILE = Format("bandlock-profile")
BUILT_IN = ROOT / "resources" / "profiles"


def write_profile(scratch: Path, path: Path, profile: Profile) -> None:
    bands = [
        {**vars(band), "correction": band.correction.to_json(), "prior": band.prior.to_json()} for band in profile.bands
    ]
    write_document(scratch, path, PROFILE, {**vars(profile), "bands": bands})


def read_geometry(path: Path, role: str) -> Profile | Solution:
    """Return the profile or the alignment's solution in `path`, which may also be the name of a built-in profile.

    A solution comes without its heights, since only its smooth part holds for other captures.
    """
    built_in = {file.stem: file for file in BUILT_IN.glob("*.json")}
    path = path if path.is_file() else built_in.get(path.name.casefold(), path)
    advice = f"Give the JSON report of an align job, a saved profile, or a built-in one: {', '.join(built_in)}."
    parsers: dict[Format, Callable[[Document, Path], Profile | Solution]] = {
        PROFILE: _profile,
        SOLUTION: solution_without_heights,
    }
    return read_document(path, role, advice, parsers)


def _profile(saved: Document, _folder: Path) -> Profile:
    bands = tuple(
        ProfileBand(
            str(band["name"]),
            optional(float, band["wavelength_nm"]),
            (int(band["size"][0]), int(band["size"][1])),
            transform_from_json(band["correction"]),
            transform_from_json(band["prior"]),
            int(band["captures"]),
            optional(float, band["uncertainty_px"]),
        )
        for band in saved["bands"]
    )
    if saved["reference"] not in [band.name for band in bands] or any(min(band.size) < 1 for band in bands):
        raise ValueError("its reference is not among its bands, or a band has no size")
    return Profile(str(saved["name"]), str(saved["note"]), str(saved["reference"]), bands)
