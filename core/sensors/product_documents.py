"""Parses the XML and JSON files that come with satellite products. A damaged one raises ValueError."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any
from xml.etree import ElementTree  # nosec B405  # documents that define entities are refused before they are parsed


def xml_tree(data: bytes) -> ElementTree.Element:
    if b"<!ENTITY" in data or b"\0" in data:
        raise ValueError("it is not the plain XML that its maker writes")
    try:
        return ElementTree.fromstring(data)  # nosec B314  # noqa: S314
    except ElementTree.ParseError as error:
        raise ValueError(str(error)) from error


def json_tree(data: bytes) -> Any:  # noqa: ANN401
    try:
        return json.loads(data)
    except RecursionError as error:
        raise ValueError("it is nested too deeply") from error


def features(documents: Iterable[bytes]) -> Iterator[dict[str, Any]]:
    """Yield those of some files that are GeoJSON features with properties, as STAC items are."""
    for data in documents:
        with suppress(ValueError):  # it may be anyone's file
            if isinstance(tree := json_tree(data), dict) and isinstance(tree.get("properties"), dict):
                yield tree
