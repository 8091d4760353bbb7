"""The conclusions of a misalignment report, as the sentences that open its page and its summary."""

from __future__ import annotations

from typing import NamedTuple

from ...data.misalignment import Disagreement, ReportResult, Trend
from ..layer_styles import CLASSIFICATION_PX
from .series import MIN_DAYS_FOR_TREND


class Caption(NamedTuple):
    """How a misalignment parameter is printed."""

    title: str
    unit: str
    decimals: int


CAPTIONS = {
    "dx_px": Caption("dx", " px", 3),
    "dy_px": Caption("dy", " px", 3),
    "rotation_deg": Caption("rotation", "\N{DEGREE SIGN}", 4),
    "length_ratio": Caption("length ratio", "", 6),
    "width_ratio": Caption("width ratio", "", 6),
}
WATCH_SIGNIFICANCE = 0.05  # the conventional level; such a trend is mentioned even if it does not count as a drift
MAX_NAMED_CAPTURES = 3  # for each band that the captures disagree about; the JSON report names them all
SMOOTH_ONLY = (
    "It counts in the distances between bands. The parameters and any profile have only the smooth part, which "
    "describes the sensor."
)
DISAGREEMENT_ADVICE = (
    "The mean of captures that disagree would not stack them, so it is not saved as a profile. Leave out close-ups, "
    "such as those of a reflectance panel. Report each camera, flying height or period on its own, or use align on "
    "each capture. If a rougher profile is enough, raise the tolerance."
)


def conclusions(result: ReportResult) -> list[tuple[str, bool]]:
    """Return each line of the conclusions, and whether it is a warning that needs a look."""
    verdict, finding = _against_the_tolerance(result)
    lines = [(_describe_disagreement(band.name, band.disagreement), True) for band in result.bands if band.disagreement]
    if lines:
        lines.append((DISAGREEMENT_ADVICE, True))
    lines += [(verdict, not result.passed), (finding, False)]
    if len(result.captures) > 1:
        lines.append((_drift(result), bool(result.has_drifted)))
    if dense := sum(capture.is_dense for capture in result.captures):
        lines.append(
            (f"Parallax or jitter was followed in {dense} of {len(result.captures)} captures. {SMOOTH_ONLY}", False)
        )
    if timing := result.timing:
        how = "as given" if timing.is_given else "if all of the along-track step is delay"
        delay = f"{1000 * timing.delay_s:.1f} ms apart, {how}: {abs(timing.step_px):.2f} px a band"
        lines.append((f"The bands are exposed {delay}.", False))
    outliers = sorted({index for band in result.bands for index in band.outliers})
    if outliers:
        lines.append((f"Outlying captures: {', '.join(result.captures[index].name for index in outliers)}.", False))
    if incomplete := sum(bool(capture.problems) for capture in result.captures):
        lines.append(
            (f"Left out of the statistics, wholly or in part: {incomplete} of {len(result.captures)} captures.", True)
        )
    return lines


def _describe_disagreement(band_name: str, found: Disagreement) -> str:
    named = ", ".join(f"{name} ({distance_px:.2f} px)" for name, distance_px in found.captures[:MAX_NAMED_CAPTURES])
    if len(found.captures) > MAX_NAMED_CAPTURES:
        named += f" and {len(found.captures) - MAX_NAMED_CAPTURES} more"
    return (
        f"The captures disagree about {band_name}: they scatter by {found.scatter_px:.2f} px, and the limit is "
        f"{found.limit_px:g} px. Furthest from their median: {named}."
    )


def _against_the_tolerance(result: ReportResult) -> tuple[str, str]:
    """Return a line that says whether the bands pass, and a line about the pair that lies furthest apart."""
    limit = f"the tolerance of {result.tolerance_px:g} px"
    measured = [pair for pair in result.pairs if pair.worst_rmse_px is not None]
    worst = max(measured, key=lambda pair: pair.worst_rmse_px or 0)
    finding = f"{worst.first} and {worst.second} lie furthest apart, by {worst.worst_rmse_px:.2f} px RMSE"
    finding += " in the worst capture." if len(result.captures) > 1 else "."
    if worst.passed and not result.passed:
        return "Fail: not every pair of bands could be measured.", f"Of the rest, {finding}"
    meets = "meets" if all(pair.classifiable for pair in result.pairs) else "does not meet"
    if result.passed:
        verdict = f"Pass: all bands lie within {limit}."
    else:
        verdict = f"Fail: as they came, the bands are not within {limit}."
    return verdict, f"{finding} That {meets} the {CLASSIFICATION_PX:g} px that classification needs."


def _drift(result: ReportResult) -> str:
    """Return a line that says whether the sensor's geometry has changed over time."""
    if result.has_drifted is None:
        return f"Drift cannot be judged: that takes dated captures from {MIN_DAYS_FOR_TREND} days or more."
    trends = [(band.name, key, trend) for band in result.bands for key, trend in band.trends.items()]
    if result.has_drifted:
        drifts = [_describe_trend(name, key, trend) for name, key, trend in trends if trend.is_drift]
        return f"The sensor has drifted: {'; '.join(drifts)}."
    bound_px = max(abs(trend.per_month) + trend.interval for _, key, trend in trends if key.endswith("_px"))
    text = f"No drift was found. With 95% confidence, no band moves by over {bound_px:.3f} px a month."
    possible = [_describe_trend(name, key, trend) for name, key, trend in trends if trend.p_value < WATCH_SIGNIFICANCE]
    if possible:
        text += f" Too small or too uncertain to count, but worth watching: {'; '.join(possible)}."
    return text


def _describe_trend(band_name: str, key: str, trend: Trend) -> str:
    caption = CAPTIONS[key]
    return f"{band_name} {caption.title} by {trend.per_month:+.{caption.decimals}f}{caption.unit} a month"
