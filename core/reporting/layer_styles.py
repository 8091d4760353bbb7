"""Layer styles in QGIS's XML. The same styles serve the layers that QGIS loads and the projects that are written."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import cycle
from typing import NamedTuple

import numpy as np

from ..data.error_map import Cell
from ..io.products.file_names import colour_word
from ..io.raster.error_geotiff import ERROR_BAND, STATE_BAND
from .composite import Channel
from .error_legend import STATE_SHADES, Shade, error_shades
from .height_legend import HEIGHT_COLOURS
from .xml_elements import Element, element, text_element

Style = Sequence[Element]  # the children of the root element of a QML file


class Rule(NamedTuple):
    """One entry of a layer's legend."""

    label: str
    condition: str  # a QGIS expression that selects the features
    colour: str


EXAGGERATION_VARIABLE = "bandlock_exaggeration"
CLASSIFICATION_PX = 0.2  # classification needs bands that agree within 0.1 to 0.2 px (Bretschneider)

# Map colours, as red, green, blue and opacity. They follow Okabe and Ito's palette for colour-blind readers.
GREEN = "0,190,140,255"
BLUE = "86,180,233,255"
YELLOW = "240,228,66,255"
RED = "235,70,20,255"
WHITE = "255,255,255,255"
ORANGE = "230,159,0,255"
GREY = "170,170,170,255"
PURPLE = "204,121,167,255"
STATUS_COLOURS = {"reference": BLUE, "aligned": GREEN, "predicted": BLUE, "doubtful": YELLOW, "failed": RED}

# Darker colours for plots on white. The first five belong to the bands of these names.
PALETTE = ("#0072b2", "#009e73", "#d55e00", "#cc79a7", "#e69f00", "#56b4e9", "#555555", "#8c6d31")
PALETTE_NAMES = ("Blue", "Green", "Red", "NIR", "Red edge")

# ColorBrewer's ramps (Brewer and Harrower), which colour-blind readers can tell apart: brown to green, and red to blue.
VEGETATION_RAMP = ("#543005", "#bf812d", "#f6e8c3", "#a6dba0", "#1b7837", "#00441b")
WATER_RAMP = ("#b2182b", "#ef8a62", "#f7f7f7", "#67a9cf", "#2166ac")
# An index's ramp is fixed, so that maps of different days can be compared.
INDEX_RAMPS = {
    "NDWI": (-0.8, 0.8, WATER_RAMP),
    "NDRE": (-0.1, 0.65, VEGETATION_RAMP),
    "VARI": (-0.25, 0.5, VEGETATION_RAMP),
    "CIre": (-0.25, 3.5, VEGETATION_RAMP),
}
USUAL_INDEX_RAMP = (-0.25, 1.0, VEGETATION_RAMP)

# Each kind of tie point, and the shape of its marker.
POINT_RULES = (
    (Rule("Used", "\"state\" = 'used' AND coalesce(\"reason\", '') != 'cloud'", GREEN), "circle"),
    (Rule("Check", "\"state\" = 'check'", ORANGE), "diamond"),
    (Rule("On cloud", "\"state\" = 'used' AND \"reason\" = 'cloud'", BLUE), "circle"),
    (Rule("Rejected", "\"state\" = 'rejected'", RED), "cross_fill"),
    (Rule("Switched off", "\"state\" = 'disabled'", GREY), "cross_fill"),
    (Rule("Manual", "\"state\" = 'manual'", PURPLE), "square"),
)


def colours_for(names: Sequence[str]) -> list[str]:
    """Return a plot colour for each band. The first band that is named after a colour gets that colour."""
    by_name = dict(zip(PALETTE_NAMES, PALETTE))
    wanted = [by_name.get(colour_word(name) or "") for name in names]
    spare = cycle([colour for colour in PALETTE if colour not in wanted])
    colours: list[str] = []
    for colour in wanted:
        colours.append(colour if colour and colour not in colours else next(spare))
    return colours


def raster_style(channels: Sequence[Channel], alpha_band: int = -1) -> Style:
    """Draw three channels as red, green and blue. Without channels, QGIS keeps its default style."""
    if not channels:
        return []
    renderer = element("rasterrenderer", type="multibandcolor", opacity=1, alphaBand=alpha_band)
    for colour, channel in zip(("red", "green", "blue"), channels):
        renderer.set(f"{colour}Band", str(channel.band))
        stretch = element(
            f"{colour}ContrastEnhancement",
            text_element("minValue", channel.low),
            text_element("maxValue", channel.high),
            text_element("algorithm", "StretchToMinimumMaximum"),
        )
        renderer.append(stretch)
    return [element("pipe", renderer)]


def difference_style(limit_percent: float) -> Style:
    """Draw the first band from blue at minus the limit, through white at zero, to red at the limit."""
    return _ramp_style(1, -limit_percent, limit_percent, ("#2166ac", "#f7f7f7", "#b2182b"), "%")


def index_style(name: str, band: int, limits: tuple[float, float] | None = None) -> Style:
    """`limits` are the values that the ramp of a user's own formula spans."""
    if limits:
        return _ramp_style(band, *limits, VEGETATION_RAMP)
    return _ramp_style(band, *INDEX_RAMPS.get(name, USUAL_INDEX_RAMP))


def _ramp_style(band: int, low: float, high: float, colours: Sequence[str], unit: str = "") -> Style:
    ramp = element("colorrampshader", colorRampType="INTERPOLATED", minimumValue=low, maximumValue=high)
    for value, colour in zip(np.linspace(low, high, len(colours)).tolist(), colours):
        ramp.append(element("item", value=value, color=colour, alpha=255, label=f"{round(value, 9):.3g}{unit}"))
    shader, limits = element("rastershader", ramp), {"classificationMin": low, "classificationMax": high}
    renderer = element(
        "rasterrenderer", shader, type="singlebandpseudocolor", band=band, opacity=1, alphaBand=-1, **limits
    )
    return [element("pipe", renderer)]


def error_style(tolerance_px: float) -> Style:
    """Draw the measured errors of an error map's GeoTIFF, in steps of the tolerance."""
    shades = error_shades(tolerance_px)
    top_px = 2 * sorted(shades)[-2]  # only for QGIS's style dialog, since the last step has no end
    ramp = element("colorrampshader", colorRampType="DISCRETE", minimumValue=0, maximumValue=top_px)
    ramp.extend(_raster_class("item", high_px, shade) for high_px, shade in shades.items())
    limits = {"classificationMin": 0, "classificationMax": top_px}
    shader = element("rastershader", ramp)
    renderer = element("rasterrenderer", shader, type="singlebandpseudocolor", band=ERROR_BAND, opacity=1, **limits)
    return [element("pipe", renderer)]


def state_style() -> Style:
    """Draw the states of an error map's GeoTIFF. This layer belongs below that of the errors."""
    entries = (_raster_class("paletteEntry", state.value, shade) for state, shade in STATE_SHADES.items())
    renderer = element("rasterrenderer", element("colorPalette", *entries), type="paletted", band=STATE_BAND, opacity=1)
    return [element("pipe", renderer)]


def height_style(low: float, high: float, band: int, measured_band: int) -> Style:
    """Draw relative heights from dark to light. Cells that were not measured are transparent."""
    ramp = element(
        "colorrampshader", colorRampType="INTERPOLATED", minimumValue=low, maximumValue=high, labelPrecision=1
    )
    for value, colour in zip(np.linspace(low, high, len(HEIGHT_COLOURS)).tolist(), HEIGHT_COLOURS):
        ramp.append(element("item", value=value, color=colour, alpha=255, label=f"{value:.1f} px"))
    ramp.append(
        element(
            "rampLegendSettings",
            minimumLabel=f"{low:.1f} px, far",
            maximumLabel=f"{high:.1f} px, near",
            orientation=2,
            direction=0,
            useContinuousLegend=1,
        )
    )
    limits = {"classificationMin": low, "classificationMax": high}
    shader, bands = element("rastershader", ramp), {"band": band, "alphaBand": measured_band}
    return [
        element("pipe", element("rasterrenderer", shader, type="singlebandpseudocolor", opacity=1, **bands, **limits))
    ]


def _raster_class(name: str, value: float, shade: Shade) -> Element:
    return element(name, value=value, color=shade.colour, alpha=shade.alpha, label=shade.label)


def error_square_style(tolerance_px: float) -> Style:
    """Fill the dock's squares of an error map, in the colours that the two layers of its GeoTIFF give together."""
    error, agrees, disagrees = '"error_px"', *(f"\"state\" = '{s.name.lower()}'" for s in (Cell.AGREES, Cell.DISAGREES))
    is_measured = f"({agrees} OR ({disagrees} AND coalesce({error}, 0) > {tolerance_px}))"
    conditions, low_px = {}, -1.0
    for high_px, shade in error_shades(tolerance_px).items():
        below = f" AND {error} <= {high_px}" if math.isfinite(high_px) else ""
        conditions[shade], low_px = f"{is_measured} AND {error} > {low_px}{below}", high_px
    for state, shade in STATE_SHADES.items():
        conditions[shade] = f"\"state\" = '{state.name.lower()}' AND NOT {is_measured}"
    # QGIS reads a colour with an alpha as #aarrggbb.
    rules = [Rule(shade.label, text, f"#{shade.alpha:02x}{shade.colour[1:]}") for shade, text in conditions.items()]
    return _fill_style(rules)


def point_style() -> Style:
    """Draw each tie point with the marker of its state."""
    return _marker_style(POINT_RULES)


def camera_style() -> Style:
    """Draw each camera of a mosaic in the colour of its frame's status."""
    return _marker_style([(rule, "square") for rule in _status_rules()])


def _marker_style(rules: Sequence[tuple[Rule, str]]) -> Style:
    symbols = []
    for number, (rule, shape) in enumerate(rules):
        size_mm = 1.3 if shape == "circle" else 1.9
        marker = _symbol_layer(
            "SimpleMarker", name=shape, color=rule.colour, size=size_mm, outline_color="30,30,30,255", outline_width=0.1
        )
        symbols.append(_symbol(str(number), "marker", marker))
    return [_rule_renderer([rule for rule, _ in rules], symbols)]


def outline_style(rules: Sequence[Rule]) -> Style:
    """Draw polygons as outlines, in the colour of their rule."""
    symbols = [
        _symbol(str(number), "fill", _symbol_layer("SimpleLine", line_color=rule.colour, line_width=0.3))
        for number, rule in enumerate(rules)
    ]
    return [_rule_renderer(rules, symbols)]


def area_style(label: str) -> Style:
    """Fill every polygon with a translucent grey."""
    return _fill_style([Rule(label, "true", "150,150,150,90")])


def _fill_style(rules: Sequence[Rule]) -> Style:
    symbols = [
        _symbol(str(number), "fill", _symbol_layer("SimpleFill", color=rule.colour, outline_style="no"))
        for number, rule in enumerate(rules)
    ]
    return [_rule_renderer(rules, symbols)]


def footprint_style() -> Style:
    """Outline each frame of a mosaic in the colour of its status."""
    return outline_style(_status_rules())


def _status_rules() -> list[Rule]:
    statuses = ("aligned", "predicted", "doubtful", "failed")
    return [Rule(word.capitalize(), f"\"status\" = '{word}'", STATUS_COLOURS[word]) for word in statuses]


def overlap_style() -> Style:
    """Draw the number of frames from red, where one frame alone gives no height, to green."""
    return _ramp_style(1, 1, 5, ("#d7191c", "#fdae61", "#ffffbf", "#a6d96a", "#1a9641"))


def seamline_style(bands: Sequence[str]) -> Style:
    """Outline the area that each frame supplies. `bands` has each value of the layer's field of that name."""
    colours = colours_for(bands) if len(bands) > 1 else [WHITE]
    literals = (name.replace("\\", "\\\\").replace("'", "''") for name in bands)
    return outline_style([Rule(n, f"\"bands\" = '{text}'", c) for n, text, c in zip(bands, literals, colours)])


def arrow_style(exaggeration: int, tolerance_px: float | None) -> Style:
    """Draw lines as arrows: residuals coloured by size if there is a tolerance, and otherwise white shifts.

    The layer's lines have their true length. They are lengthened only when drawn, by a factor in a layer variable.
    """
    rules = _residual_rules(tolerance_px) if tolerance_px else [Rule("Shift", "true", WHITE)]
    symbols = [_arrow_symbol(str(number), rule.colour) for number, rule in enumerate(rules)]
    variables = element("Option", type="Map")
    for name, value in (("variableNames", EXAGGERATION_VARIABLE), ("variableValues", exaggeration)):
        item = element("Option", value=value, type="QString")
        variables.append(element("Option", item, name=name, type="StringList"))
    return [_rule_renderer(rules, symbols), element("customproperties", variables)]


def _residual_rules(tolerance_px: float) -> list[Rule]:
    small_px, size = min(CLASSIFICATION_PX, tolerance_px / 2), '"residual_px"'
    return [
        Rule(f"Up to {small_px:g} px", f"{size} <= {small_px}", WHITE),
        Rule(f"{small_px:g} to {tolerance_px:g} px", f"{size} > {small_px} AND {size} <= {tolerance_px}", YELLOW),
        Rule(f"Over {tolerance_px:g} px", f"{size} > {tolerance_px}", RED),
    ]


def _arrow_symbol(name: str, colour: str) -> Element:
    # The sample in the legend has no attributes, and must keep its length to stay inside its box.
    factor = f"if(attribute($currentfeature, 'state') IS NULL, 1, coalesce(to_real(@{EXAGGERATION_VARIABLE}), 1))"
    start, end = "start_point($geometry)", "end_point($geometry)"
    dx, dy = (f"({axis}({end}) - {axis}({start})) * {factor}" for axis in "xy")
    lengthened = f"make_line({start}, translate({start}, {dx}, {dy}))"

    # QGIS names a sub-symbol @PARENT@N, where N is the index of the parent's symbol layer that holds it.
    paint = _symbol_layer("SimpleFill", color=colour, outline_color="30,30,30,200", outline_width=0.08)
    fill = _symbol(f"@@{name}@0@0", "fill", paint)
    arrow = _symbol_layer(
        "ArrowLine", fill, arrow_width=0.4, arrow_start_width=0.4, head_length=1.3, head_thickness=0.7, is_curved=0
    )
    line = _symbol(f"@{name}@0", "line", arrow)
    generator = _symbol_layer("GeometryGenerator", line, SymbolType="Line", geometryModifier=lengthened)
    return _symbol(name, "line", generator)


def _symbol(name: str, kind: str, layer: Element) -> Element:
    return element("symbol", layer, name=name, type=kind, alpha=1, clip_to_extent=0)


def _symbol_layer(kind: str, *subsymbols: Element, **options: object) -> Element:
    settings = [element("Option", name=name, value=value, type="QString") for name, value in options.items()]
    return element("layer", element("Option", *settings, type="Map"), *subsymbols, class_=kind, enabled=1)


def _rule_renderer(rules: Sequence[Rule], symbols: Sequence[Element]) -> Element:
    """Return a renderer that draws rule N with the symbol whose name is N."""
    root = element("rules", key="root")
    for number, rule in enumerate(rules):
        root.append(element("rule", label=rule.label, filter=rule.condition, symbol=number, key=f"rule{number}"))
    return element("renderer-v2", root, element("symbols", *symbols), type="RuleRenderer")
