"""Verdicts as our JSON files hold them."""

from __future__ import annotations

from dataclasses import fields

from ...data.verdict import Status, Verdict
from .json_documents import Document


def verdict_from(saved: Document) -> Verdict:
    values = {field.name: saved[field.name] for field in fields(Verdict)}
    return Verdict(**{**values, "status": Status(saved["status"]), "reason": str(saved["reason"])})
