"""The `.dic` file that SEER*Stat writes beside an export."""

from __future__ import annotations

import re
from pathlib import Path

from bayescr.errors import DataError


def names_beside(path: Path) -> list[str] | None:
    """The columns' names, if the export was made without them."""
    stem = Path(re.sub(r"\.(gz|bz2|xz)$", "", path.name, flags=re.IGNORECASE)).stem
    found = [
        one
        for one in (path.with_name(f"{stem}.dic"), path.with_name(f"{stem}.DIC"))
        if one.is_file()
    ]
    if not found:
        return None
    text = found[0].read_text(encoding="cp1252", errors="replace")
    if not re.search(r"^Variable names included\s*=\s*false", text, re.IGNORECASE | re.MULTILINE):
        return None
    names = {
        int(at): name.strip()
        for at, name in re.findall(r"^Var(\d+)Name\s*=(.*)$", text, re.MULTILINE)
    }
    if sorted(names) != list(range(1, len(names) + 1)) or not names:
        raise DataError(
            f"{found[0].name} does not name every column. Export again, with the variable names "
            "included."
        )
    return [names[at] for at in sorted(names)]
