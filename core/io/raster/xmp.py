"""Reading and writing XMP packets. They are read with GDAL's XML parser, which expands no entities."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree  # nosec B405  # it only writes XML here

from ...errors import InputError
from ...sensors.table import NAMESPACES
from ..limits import MAX_DEPTH, MAX_XMP_CHARACTERS
from .gdal_environment import failing_as, gdal

Tags = dict[str, list[str]]  # the values of each `prefix:Name`

RDF_NAMESPACE = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
RDF_LIST_NODES = ("rdf:Seq", "rdf:Bag", "rdf:Alt", "rdf:li")


class Attribute(str):
    """A value that was written as an attribute. It is written as one again, since some tools read no other form."""

    __slots__ = ()


def parse(packet: str, owner: object) -> Tags:
    """Return the tags that have a known prefix, whether they are written as elements, attributes or lists.

    A broken packet gives no tags. `owner` names the file in the error for a packet that is too large.
    """
    if len(packet) > MAX_XMP_CHARACTERS or _depth(packet) > MAX_DEPTH:
        raise InputError(f"The XMP of {owner} is over {MAX_XMP_CHARACTERS} characters or {MAX_DEPTH} levels. Strip it.")
    try:
        with failing_as("broken XMP"):
            # GDAL's message quotes single bytes of a broken name, which its Python binding cannot decode.
            text = packet[packet.find("<") : packet.rfind(">") + 1].encode("ascii", "xmlcharrefreplace").decode()
            tree = gdal.ParseXMLString(text)
    except InputError:
        return {}
    tags: Tags = {}
    for name, text in _texts(tree, "") if tree else ():
        if name.split(":")[0] in NAMESPACES:
            tags.setdefault(name, []).append(text)
    return tags


def _depth(packet: str) -> int:
    """Return how deeply the elements nest. This is found before parsing, because reading the tree is recursive."""
    depth = deepest = 0
    for tag in re.findall(r"<[^<>]+>", packet):
        if tag.startswith("</"):
            depth -= 1
        elif not tag.startswith(("<?", "<!")) and not tag.endswith("/>"):
            depth += 1
        deepest = max(deepest, depth)
    return deepest


def _texts(node: list[Any], tag_name: str) -> Iterator[tuple[str, str]]:
    """Yield each text below a node with the name of its tag. The items of a list belong to the tag around the list."""
    kind, name, *children = node
    if kind == gdal.CXT_Text:
        yield tag_name, name.strip()
        return
    if kind == gdal.CXT_Attribute:
        yield from ((name, Attribute(child[1].strip())) for child in children)
        return
    for child in children:
        yield from _texts(child, tag_name if name in RDF_LIST_NODES else name)


def serialise(tags: Tags) -> str:
    """Return a packet in which a tag with several values is a list."""
    root = ElementTree.Element("x:xmpmeta", {"xmlns:x": "adobe:ns:meta/"})
    rdf = ElementTree.SubElement(root, "rdf:RDF", {"xmlns:rdf": RDF_NAMESPACE})
    prefixes = {f"xmlns:{prefix}": namespace for prefix, namespace in NAMESPACES.items()}
    description = ElementTree.SubElement(rdf, "rdf:Description", {"rdf:about": "", **prefixes})
    for name, values in tags.items():
        if len(values) == 1 and isinstance(values[0], Attribute):
            description.set(name, values[0])
            continue
        element = ElementTree.SubElement(description, name)
        if len(values) == 1:
            element.text = values[0]
            continue
        sequence = ElementTree.SubElement(element, "rdf:Seq")
        for value in values:
            ElementTree.SubElement(sequence, "rdf:li").text = value
    return ElementTree.tostring(root, encoding="unicode", short_empty_elements=False)
