"""Taking patients out of the warnings of a file that has no anonymous form of them.

Those files hold only the text, so this goes by the wording that their releases had.
"""

from __future__ import annotations

import re
from typing import Any

from bayescr.messages import MessagePart, Remedy

# A label can hold anything, so a list of rows runs to the last of the words that followed one.
_AFTER_ROWS = (
    r"\)(?:\. (?:Correct|They are kept)| is (?:counted|fitted)| means )",
    r", (?:read as '|and counts in|which (?:is on no|are read as))",
    r"\. (?:Those events|They are read as|The last are|Each is given)",
)
_ROWS = re.compile(
    rf"(\(|: |, |\bin )rows? (.*(?={'|'.join(_AFTER_ROWS)})|.*(?=\.$)|.*)", re.DOTALL
)
_VALUES = {
    r"^(Column .*?) has [^']*? for (\d+ subjects) \(rows? .*": r"\1 has a far value for \2.",
    r"^(The note) in rows? [\d, ]+(?: and \d+ more)? ": r"\1 ",
    r"^(Column .*?) has '.*\. The first is read as .*": r"\1 has numbers with a doubtful mark.",
    r"(?<=Excel's serial numbers), so .*?\. (?=Another)": ". ",
    r"(?<= has )'.*?'(?= in rows? .*(?:not reviewed|falls under '\*')\.$)": "a label",
    r"(Skipped above it|Skipped under the header|is not read as data): .*": r"\1.",
    r"^(None of the .*? with .*?) (?:under|over) \S+ (was reviewed)": r"\1 at one end \2",
}


def as_finding(text: str) -> dict[str, Any]:
    """Return an earlier release's warning as a saved finding."""
    remedy = Remedy("cut", True) if "fit(cut=True)" in text else None
    parts = [MessagePart(text, anonymous=anonymous(text), remedy=remedy)]
    if parts[0].anonymous == text:  # a report may reword its checks and what it quotes
        pieces = re.split(r"('[^']+'|\b(?:ess_bulk|ess_tail|r_hat|k_hat)\b)", text)
        parts = [MessagePart(each, name=each.strip("'"), remedy=remedy) for each in pieces]
    return {"code": "earlier_release", "values": {}, "parts": parts}


def anonymous(text: str) -> str:
    """Return a warning without its rows' labels and its patients' values."""
    for pattern, replacement in _VALUES.items():
        text = re.sub(pattern, replacement, text, flags=re.DOTALL)
    return _ROWS.sub(_counted, text)


def _counted(found: re.Match[str]) -> str:
    before, labels = found.groups()
    more = re.search(r" and (\d+) more$", labels)
    count = 5 + int(more[1]) if more else min(labels.count(", ") + 1, 5)
    return f"{before}{count} rows" if found[0].startswith(f"{before}rows") else f"{before}1 row"
