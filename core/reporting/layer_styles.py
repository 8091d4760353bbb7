"""Layer styles as QGIS's XML, which serves loaded layers and written projects alike."""

from __future__ import annotations

import html
from collections.abc import Sequence
from itertools import cycle

from ..io.products.file_names import colour_word
from .composite import Channel

EXAGGERATION_VARIABLE = "bandlock_exaggeration"
# From Okabe and Ito's palette, which colour-blind readers can tell apart.
GREEN, BLUE, YELLOW, RED, WHITE = (
    "0,190,140,255",
    "86,180,233,255",
    "240,228,66,255",
    "235,70,20,255",
    "255,255,255,255",
)
ORANGE, GREY, PURPLE = "230,159,0,255", "170,170,170,255", "204,121,167,255"
POINT_CLASSES = (
    ("Used", "\"state\" = 'used' AND coalesce(\"reason\", '') != 'cloud'", "circle", GREEN),
    ("Check", "\"state\" = 'check'", "diamond", ORANGE),
    ("On cloud", "\"state\" = 'used' AND \"reason\" = 'cloud'", "circle", BLUE),
    ("Rejected", "\"state\" = 'rejected'", "cross_fill", RED),
    ("Switched off", "\"state\" = 'disabled'", "cross_fill", GREY),
    ("Manual", "\"state\" = 'manual'", "square", PURPLE),
)
CLASSIFICATION_PX = 0.2  # bands must agree this well for classification


STATUS_COLOURS = {"reference": BLUE, "aligned": GREEN, "predicted": BLUE, "doubtful": YELLOW, "failed": RED}
# Theirs too, for plots on white.
PALETTE = ("#0072b2", "#009e73", "#d55e00", "#cc79a7", "#e69f00", "#56b4e9", "#555555", "#8c6d31")
PALETTE_NAMES = ("Blue", "Green", "Red", "NIR", "Red edge")


def colours_for(names: Sequence[str]) -> list[str]:
    """A band that is named for a colour gets that one."""
    own = [dict(zip(PALETTE_NAMES, PALETTE)).get(colour_word(name) or "") for name in names]
    spare = cycle([colour for colour in PALETTE if colour not in own])
    return [colour if colour and colour not in own[:place] else next(spare) for place, colour in enumerate(own)]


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


def difference_style(reach: float) -> str:
    """For the first band: blue below zero and red above."""
    stops = ((-reach, "#2166ac"), (0, "#f7f7f7"), (reach, "#b2182b"))
    items = [tag("item", value=value, color=colour, alpha=255, label=f"{value:.3g}%") for value, colour in stops]
    shader = tag(
        "rastershader",
        tag("colorrampshader", *items, colorRampType="INTERPOLATED", minimumValue=-reach, maximumValue=reach),
    )
    limits = {"classificationMin": -reach, "classificationMax": reach}
    return tag(
        "pipe", tag("rasterrenderer", shader, type="singlebandpseudocolor", band=1, opacity=1, alphaBand=-1, **limits)
    )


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


def point_style() -> str:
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


def outline_style(classes: Sequence[tuple[str, str, str]]) -> str:
    """Each class has a label, a filter and a colour."""

    def outline(number: int, colour: str) -> str:
        return _symbol(str(number), "fill", _layer("SimpleLine", line_color=colour, line_width=0.3))

    return _renderer([(label, test, outline(n, colour)) for n, (label, test, colour) in enumerate(classes)])


def area_style(label: str) -> str:
    fill = _layer("SimpleFill", color="150,150,150,90", outline_style="no")
    return _renderer([(label, "true", _symbol("0", "fill", fill))])


def footprint_style() -> str:
    statuses = ("aligned", "predicted", "doubtful", "failed")
    return outline_style([(word.capitalize(), f"\"status\" = '{word}'", STATUS_COLOURS[word]) for word in statuses])


def arrow_style(exaggeration: int, tolerance_px: float | None) -> str:
    """The lines have their true length. A layer variable stretches them when they are drawn, but not in the legend."""
    factor = f"if(attribute($currentfeature, 'state') IS NULL, 1, coalesce(to_real(@{EXAGGERATION_VARIABLE}), 1))"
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

    classes = [("Shift", "true", WHITE)]
    if tolerance_px:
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
