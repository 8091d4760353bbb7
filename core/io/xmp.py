"""XMP packets, through GDAL's XML parser, which expands no entities."""

from __future__ import annotations

import html
from collections.abc import Iterator
from typing import Any

from ..errors import InputError
from .library import failing_as, gdal

Tags = dict[str, list[str]]

MAX_PACKET_CHARACTERS = 1_000_000  # cameras write a few thousand
MAX_DEPTH = 50
NAMESPACES = {
    "Camera": "http://pix4d.com/camera/1.0/",
    "MicaSense": "http://micasense.com/MicaSense/1.0/",
    "DLS": "http://micasense.com/DLS/1.0/",
    "drone-dji": "http://www.dji.com/drone-dji/1.0/",
}


def parse(packet: str) -> Tags:
    """The values of each `prefix:Name`, from elements, attributes or lists. A broken packet has none."""
    if len(packet) > MAX_PACKET_CHARACTERS:
        return {}
    try:
        with failing_as("broken XMP"):
            tree = gdal.ParseXMLString(packet[packet.find("<") : packet.rfind(">") + 1])
    except InputError:
        return {}
    tags: Tags = {}
    for name, text in _texts(tree, "", 0) if tree else ():
        if name.split(":")[0] in NAMESPACES:
            tags.setdefault(name, []).append(text.strip())
    return tags


def _texts(node: list[Any], owner: str, depth: int) -> Iterator[tuple[str, str]]:
    kind, name, *children = node
    if kind == gdal.CXT_Text:
        yield owner, name
    elif depth < MAX_DEPTH:
        is_list = name in ("rdf:Seq", "rdf:Bag", "rdf:Alt", "rdf:li")
        for child in children:
            yield from _texts(child, owner if is_list else name, depth + 1)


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
