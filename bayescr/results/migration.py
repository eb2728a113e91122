"""Bringing a saved fit's JSON up to today's format, so that it goes on meaning what it meant."""

from __future__ import annotations

from typing import Any


def upgrade(document: dict[str, Any], found: int) -> None:
    """Change a document of the format `found` in place. Format 3 only added keys and a group to format 2."""
    if found < 2:
        _from_format_1(document)


def _from_format_1(document: dict[str, Any]) -> None:
    """State what format 1 left to defaults that differ today: exact entry times, and a coarser grid."""
    outcome, baseline = (document["specification"][name] for name in ("outcome", "baseline"))
    if "resolution" in outcome and "entry" in outcome:
        outcome["entry_rounded"] = False
    if "intervals" not in baseline and "cuts" not in baseline:
        baseline["cuts"] = document["structure"]["edges"][1:-1]
