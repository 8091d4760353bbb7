"""XMP packets, through GDAL's XML parser, which expands no entities."""

from __future__ import annotations

import html
import re
from collections.abc import Iterator
from itertools import accumulate
from typing import Any

from ...errors import InputError
from ...sensors.table import NAMESPACES
from ..limits import MAX_DEPTH, MAX_XMP_CHARACTERS
from .gdal_environment import failing_as, gdal

Tags = dict[str, list[str]]


def parse(packet: str, owner: object) -> Tags:
    """The values of each `prefix:Name`, from elements, attributes or lists. A broken packet has none."""
    if len(packet) > MAX_XMP_CHARACTERS or _depth(packet) > MAX_DEPTH:
        raise InputError(f"The XMP of {owner} is over {MAX_XMP_CHARACTERS} characters or {MAX_DEPTH} levels. Strip it.")
    try:
        with failing_as("broken XMP"):
            tree = gdal.ParseXMLString(packet[packet.find("<") : packet.rfind(">") + 1])
    except InputError:
        return {}
    tags: Tags = {}
    for name, text in _texts(tree, "") if tree else ():
        if name.split(":")[0] in NAMESPACES:
            tags.setdefault(name, []).append(text.strip())
    return tags


def _depth(packet: str) -> int:
    steps = (-1 if tag[1] == "/" else tag[1] not in "?!" and tag[-2] != "/" for tag in re.findall(r"<[^<>]+>", packet))
    return max(accumulate(steps), default=0)


def _texts(node: list[Any], owner: str) -> Iterator[tuple[str, str]]:
    kind, name, *children = node
    if kind == gdal.CXT_Text:
        yield owner, name
    else:
        is_list = name in ("rdf:Seq", "rdf:Bag", "rdf:Alt", "rdf:li")
        for child in children:
            yield from _texts(child, owner if is_list else name)


def serialise(tags: Tags) -> str:
    def element(name: str, values: list[str]) -> str:
        items = "".join(f"<rdf:li>{html.escape(value)}</rdf:li>" for value in values)
        return f"<{name}>{html.escape(values[0]) if len(values) == 1 else f'<rdf:Seq>{items}</rdf:Seq>'}</{name}>"

    prefixes = " ".join(f'xmlns:{prefix}="{address}"' for prefix, address in NAMESPACES.items())
    return (
        '<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
        f'<rdf:Description rdf:about="" {prefixes}>{"".join(element(*tag) for tag in tags.items())}</rdf:Description>'
        "</rdf:RDF></x:xmpmeta>"
    )
