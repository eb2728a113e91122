"""The `.dic` file that SEER*Stat writes beside an export."""

from __future__ import annotations

import re
from pathlib import Path

from bayescr.errors import DataError


def names_beside(path: Path) -> list[str] | None:
    """The columns' names, if the export was made without them."""
    stem = Path(re.sub(r"\.(gz|bz2|xz)$", "", path.name, flags=re.IGNORECASE)).stem
    candidates = path.with_name(f"{stem}.dic"), path.with_name(f"{stem}.DIC")
    dictionaries = [file for file in candidates if file.is_file()]
    if not dictionaries:
        return None
    text = dictionaries[0].read_text(encoding="cp1252", errors="replace")
    if not re.search(r"^Variable names included\s*=\s*false", text, re.IGNORECASE | re.MULTILINE):
        return None
    names = {
        int(number): name.strip()
        for number, name in re.findall(r"^Var(\d+)Name\s*=(.*)$", text, re.MULTILINE)
    }
    if sorted(names) != list(range(1, len(names) + 1)) or not names:
        raise DataError(
            f"{dictionaries[0].name} does not name every column. Export again, with the "
            "variable names included."
        )
    return [names[number] for number in sorted(names)]
