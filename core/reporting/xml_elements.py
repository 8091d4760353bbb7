"""Helpers that write QGIS's XML, for layer styles and projects, with ElementTree."""

from __future__ import annotations

from collections.abc import Iterable
from xml.etree.ElementTree import Element, tostring  # nosec B405 (XML is written here, and never parsed)


def element(name: str, /, *children: Element, **attributes: object) -> Element:
    """Return an element. A trailing underscore is dropped from an attribute's name, so `class_` gives `class`."""
    node = Element(name, {key.rstrip("_"): str(value) for key, value in attributes.items()})
    node.extend(children)
    return node


def text_element(name: str, text: object, /, **attributes: object) -> Element:
    node = element(name, **attributes)
    node.text = str(text)
    return node


def to_xml(elements: Iterable[Element]) -> str:
    """Return the XML of these elements, one after the other."""
    return "".join(tostring(node, encoding="unicode", short_empty_elements=False) for node in elements)
