"""Layer styles as QGIS's XML, which serves loaded layers and written projects alike."""

from __future__ import annotations

import html
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..io.tiepoint_file import POINTS_LAYER, RESIDUALS_LAYER
from ..solution import StackResult
from .composite import Channel, colour_composite

EXAGGERATION_VARIABLE = "bandlock_exaggeration"
EXAGGERATIONS = (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000)
# From Okabe and Ito's palette, which colour-blind readers can tell apart.
GREEN, BLUE, YELLOW, RED, WHITE = (
    "0,190,140,255",
    "86,180,233,255",
    "240,228,66,255",
    "235,70,20,255",
    "255,255,255,255",
)
POINT_CLASSES = (
    ("Used", "\"state\" = 'used' AND coalesce(\"reason\", '') != 'cloud'", "circle", GREEN),
    ("Check", "\"state\" = 'check'", "diamond", YELLOW),
    ("On cloud", "\"state\" = 'used' AND \"reason\" = 'cloud'", "circle", BLUE),
    ("Rejected", "\"state\" = 'rejected'", "cross_fill", RED),
)
CLASSIFICATION_PX = 0.2  # bands must agree this well for classification


@dataclass(frozen=True)
class StyledLayer:
    name: str
    sublayer: str | None  # of the tie points' GeoPackage; None for a raster
    style: str  # the children of a QML file's root


def stack_layer(result: StackResult) -> StyledLayer:
    return StyledLayer("Aligned stack", None, raster_style(colour_composite(result)))


def tie_point_layers(result: StackResult, tolerance_px: float) -> list[StyledLayer]:
    """From the bottom up."""
    exaggeration = _exaggeration(result)
    return [
        StyledLayer(
            f"Residuals \N{MULTIPLICATION SIGN} {exaggeration}", RESIDUALS_LAYER, _arrows(exaggeration, tolerance_px)
        ),
        StyledLayer("Tie points", POINTS_LAYER, _points()),
    ]


def tag(name: str, /, *children: str, **attributes: object) -> str:
    written = "".join(f' {key.rstrip("_")}="{html.escape(str(value))}"' for key, value in attributes.items())
    return f"<{name}{written}>{''.join(children)}</{name}>"


def raster_style(channels: Sequence[Channel]) -> str:
    if not channels:
        return ""
    colours = list(zip(("red", "green", "blue"), channels))
    stretches = [
        tag(
            f"{colour}ContrastEnhancement",
            tag("minValue", str(channel.low)),
            tag("maxValue", str(channel.high)),
            tag("algorithm", "StretchToMinimumMaximum"),
        )
        for colour, channel in colours
    ]
    bands = {f"{colour}Band": channel.band for colour, channel in colours}
    return tag("pipe", tag("rasterrenderer", *stretches, type="multibandcolor", opacity=1, alphaBand=-1, **bands))


def _exaggeration(result: StackResult) -> int:
    """The round factor at which nine arrows in ten stop short of the next point."""
    points = [band.tie_points for band in result.bands if band.tie_points is not None]
    if not points:
        return 1
    long_px = np.percentile(np.hypot(*np.concatenate([each.residual for each in points]).T), 90)
    spacing_px = np.sqrt(result.solution.grid.box.area / max(map(len, points)))
    return max((factor for factor in EXAGGERATIONS if factor * long_px <= spacing_px), default=1)


def _options(**values: object) -> str:
    return tag("Option", *(tag("Option", name=k, value=v, type="QString") for k, v in values.items()), type="Map")


def _symbol(name: str, kind: str, *layers: str) -> str:
    return tag("symbol", *layers, name=name, type=kind, alpha=1, clip_to_extent=0)


def _layer(kind: str, *subsymbol: str, **options: object) -> str:
    return tag("layer", _options(**options), *subsymbol, class_=kind, enabled=1)


def _renderer(classes: Sequence[tuple[str, str, str]]) -> str:
    """Each class has a label, a filter and a symbol that is named by its place in the list."""
    rules = [
        tag("rule", label=label, filter=test, symbol=n, key=f"rule{n}") for n, (label, test, _) in enumerate(classes)
    ]
    symbols = [symbol for _, _, symbol in classes]
    return tag("renderer-v2", tag("rules", *rules, key="root"), tag("symbols", *symbols), type="RuleRenderer")


def _points() -> str:
    def marker(shape: str, colour: str) -> str:
        size = 1.3 if shape == "circle" else 1.9
        return _layer(
            "SimpleMarker", name=shape, color=colour, size=size, outline_color="30,30,30,255", outline_width=0.1
        )

    return _renderer(
        [
            (label, test, _symbol(str(number), "marker", marker(shape, colour)))
            for number, (label, test, shape, colour) in enumerate(POINT_CLASSES)
        ]
    )


def _arrows(exaggeration: int, tolerance_px: float) -> str:
    """The lines have their true length. A layer variable stretches them when they are drawn, but not in the legend."""
    factor = f"if(attribute($currentfeature, 'band') IS NULL, 1, coalesce(to_real(@{EXAGGERATION_VARIABLE}), 1))"
    start, end = "start_point($geometry)", "end_point($geometry)"
    across, down = (f"({axis}({end}) - {axis}({start})) * {factor}" for axis in "xy")
    stretched = f"make_line({start}, translate({start}, {across}, {down}))"

    def arrow(name: str, colour: str) -> str:
        fill = _symbol(
            f"@@{name}@0@0",
            "fill",
            _layer("SimpleFill", color=colour, outline_color="30,30,30,200", outline_width=0.08),
        )
        shaft = _layer(
            "ArrowLine", fill, arrow_width=0.4, arrow_start_width=0.4, head_length=1.3, head_thickness=0.7, is_curved=0
        )
        line = _symbol(f"@{name}@0", "line", shaft)
        return _symbol(name, "line", _layer("GeometryGenerator", line, SymbolType="Line", geometryModifier=stretched))

    small, size = min(CLASSIFICATION_PX, tolerance_px / 2), '"residual_px"'
    classes = [
        (f"Up to {small:g} px", f"{size} <= {small}", WHITE),
        (f"{small:g} to {tolerance_px:g} px", f"{size} > {small} AND {size} <= {tolerance_px}", YELLOW),
        (f"Over {tolerance_px:g} px", f"{size} > {tolerance_px}", RED),
    ]
    variables = [
        tag("Option", tag("Option", value=value, type="QString"), name=name, type="StringList")
        for name, value in (("variableNames", EXAGGERATION_VARIABLE), ("variableValues", exaggeration))
    ]
    renderer = _renderer([(label, test, arrow(str(n), colour)) for n, (label, test, colour) in enumerate(classes)])
    return renderer + tag("customproperties", tag("Option", *variables, type="Map"))
