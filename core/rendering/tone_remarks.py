"""What balancing did to a mosaic's bands and what it left, in words."""

from __future__ import annotations

from collections.abc import Sequence

from ..data.quantities import KELVIN, LIGHT_UNITS
from ..radiometry.correction_chain import known_unit
from ..radiometry.radiometric_balancing import AGREEING
from .layers import BlendedFrame
from .mosaic_tone import BandTone

MOST_BANDS = 12  # that are named; a report has them all
# Beyond these, a calibrated value depends too much on the frame that it came from. docs/benchmarks.md has what real
# surveys leave.
MOST_DISAGREEMENT, MOST_DISAGREEMENT_K = 0.10, 1.0

Band = tuple[str, Sequence[BlendedFrame], BandTone]  # its name, its layers and their tone


def tone_notes(bands: Sequence[Band]) -> list[str]:
    notes = list(filter(None, (_changes(name, layers) for name, layers, _ in bands)))[:MOST_BANDS]
    if left := [f"{_in_words(band)} in {band[0]}" for band in bands if (band[2].disagreement or 0) > AGREEING]:
        notes.insert(0, f"Overlapping frames still differ by {', '.join(left[:MOST_BANDS])}.")
    if across := [f"{name} {tone.across_strip - 1:+.0%}" for name, _, tone in bands if tone.across_strip]:
        notes.append(
            "One strip cannot tell the view angle from the ground across its track. From its left edge to its right, "
            f"as flown, the values change by: {', '.join(across[:MOST_BANDS])}. A second strip would settle it."
        )
    return notes


def tone_warnings(bands: Sequence[Band]) -> list[str]:
    """Return a warning if calibrated frames disagree so much that the map's values cannot be trusted."""

    def limit(layers: Sequence[BlendedFrame]) -> float:
        unit = known_unit(layers[0].frame.info.unit) if layers else ""
        return MOST_DISAGREEMENT if unit in LIGHT_UNITS else MOST_DISAGREEMENT_K if unit == KELVIN else float("inf")

    wrong = [f"{_in_words(band)} in {band[0]}" for band in bands if (band[2].disagreement or 0) > limit(band[1])]
    if not wrong:
        return []
    cause = "The light or the ground may have changed between them, as under the shadow of a cloud, or water may glint."
    if all(tone.is_additive for _, _, tone in bands):
        cause = "The ground's temperature may have changed between them, as in a gust or under a cloud."
    if all(balance.is_neutral for _, _, tone in bands for balance in tone.balances):
        cause = f"Their tone was not balanced. {cause}"
    return [f"The values cannot be trusted: overlapping frames differ by {', '.join(wrong[:MOST_BANDS])}. {cause}"]


def _in_words(band: Band) -> str:
    _, layers, tone = band
    return (
        f"{tone.disagreement:.2g} {layers[0].frame.info.unit}".strip()
        if tone.is_additive
        else f"{tone.disagreement:.1%}"
    )


def _changes(name: str, layers: Sequence[BlendedFrame]) -> str | None:
    """Say what balancing did to a band, or return None if it did nothing."""
    tones = [layer.tone for layer in layers]
    if all(tone.is_neutral or tone.curve for tone in tones):
        return None
    info, changes = layers[0].frame.info, []
    if any(tone.offset for tone in tones):
        offsets = [-tone.offset * info.scale for tone in tones]
        changes.append(f"added {min(offsets):+.3g} to {max(offsets):+.3g} {info.unit}".strip() + " to its frames")
    elif any(tone.gain != 1 for tone in tones):
        factors = [1 / tone.gain for tone in tones]
        changes.append(f"multiplied its frames by {min(factors):.3f} to {max(factors):.3f}")
    if abs(tones[0].corner_brightness - 1) >= 0.005:
        changes.append(f"evened out corners that were {tones[0].corner_brightness:.0%} as bright as the centre")
    if tones[0].shading is not None or tones[0].tilt is not None:
        changes.append("took out a slope within each frame")
    return f"{name}: balancing {', and '.join(changes)}." if changes else None
