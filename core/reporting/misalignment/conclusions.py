"""What a misalignment report comes to, in plain words."""

from __future__ import annotations

from ...data.misalignment import ReportResult
from ..layer_styles import CLASSIFICATION_PX
from .series import MIN_DAYS_FOR_TREND

TITLES = {
    "dx_px": ("dx", " px", 3),
    "dy_px": ("dy", " px", 3),
    "rotation_deg": ("rotation", "\N{DEGREE SIGN}", 4),
    "length_ratio": ("length ratio", "", 6),
    "width_ratio": ("width ratio", "", 6),
}
POSSIBLE = 0.05


def conclusions(result: ReportResult) -> list[tuple[str, bool]]:
    """Each line, and whether it needs a look."""
    verdict, finding = _against_the_tolerance(result)
    lines = [(verdict, not result.passed), (finding, False)]
    if len(result.captures) > 1:
        lines.append((_drift(result), bool(result.has_drifted)))
    if timing := result.timing:
        how = "as given" if timing.is_given else "if all of the along-track step is delay"
        delay = f"{1000 * timing.delay_s:.1f} ms apart, {how}: {abs(timing.step_px):.2f} px a band"
        lines.append((f"The bands are exposed {delay}.", False))
    odd = sorted({place for band in result.bands for place in band.outliers})
    if odd:
        lines.append((f"Outlying captures: {', '.join(result.captures[place].name for place in odd)}.", False))
    if spoiled := sum(bool(capture.problems) for capture in result.captures):
        lines.append(
            (f"Left out of the statistics, wholly or in part: {spoiled} of {len(result.captures)} captures.", True)
        )
    return lines


def _against_the_tolerance(result: ReportResult) -> tuple[str, str]:
    limit = f"the tolerance of {result.tolerance_px:g} px"
    measured = [pair for pair in result.pairs if pair.worst_rmse_px is not None]
    worst = max(measured, key=lambda pair: pair.worst_rmse_px or 0)
    finding = f"{worst.first} and {worst.second} lie furthest apart, by {worst.worst_rmse_px:.2f} px RMSE"
    finding += " in the worst capture." if len(result.captures) > 1 else "."
    if worst.passed and not result.passed:
        return "Fail: not every pair of bands could be measured.", f"Of the rest, {finding}"
    meets = "meets" if all(pair.classifiable for pair in result.pairs) else "does not meet"
    verdict = (
        f"Pass: all bands lie within {limit}."
        if result.passed
        else f"Fail: as they came, the bands are not within {limit}."
    )
    return verdict, f"{finding} That {meets} the {CLASSIFICATION_PX:g} px that classification needs."


def _drift(result: ReportResult) -> str:
    if result.has_drifted is None:
        return f"Drift cannot be judged: that takes dated captures from {MIN_DAYS_FOR_TREND} days or more."
    trends = [(band.name, key, trend) for band in result.bands for key, trend in band.trends.items()]
    shown = [each for each in trends if each[2].is_drift] or [each for each in trends if each[2].p_value < POSSIBLE]
    listed = "; ".join(
        f"{name} {TITLES[key][0]} by {trend.per_month:+.{TITLES[key][2]}f}{TITLES[key][1]} a month"
        for name, key, trend in shown
    )
    if result.has_drifted:
        return f"The sensor has drifted: {listed}."
    bound = max(abs(trend.per_month) + trend.interval for _, key, trend in trends if key.endswith("_px"))
    watch = f" Too small or too uncertain to count, but worth watching: {listed}." if listed else ""
    return f"No drift was found. With 95% confidence, no band moves by over {bound:.3f} px a month.{watch}"
