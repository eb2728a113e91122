"""Any text as LaTeX that compiles with no package, and runs nothing."""

from __future__ import annotations

import unicodedata

_IN_TEXT = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "`": "{`}",
    '"': "''",
    "\N{MINUS SIGN}": "$-$",
    "\N{NON-BREAKING HYPHEN}": "-",
    "\N{HYPHEN}": "-",
} | {sign: f"\\{sign}" for sign in "&%$#_{}"}
_SIGNS = {
    "GREATER-THAN OR EQUAL TO": "geq",
    "GREATER-THAN OR SLANTED EQUAL TO": "geq",
    "LESS-THAN OR EQUAL TO": "leq",
    "LESS-THAN OR SLANTED EQUAL TO": "leq",
    "NOT EQUAL TO": "neq",
    "ALMOST EQUAL TO": "approx",
    "INFINITY": "infty",
    "RIGHTWARDS ARROW": "rightarrow",
    "LEFTWARDS ARROW": "leftarrow",
    "UPWARDS ARROW": "uparrow",
    "DOWNWARDS ARROW": "downarrow",
    "GREEK SMALL LETTER LAMDA": "lambda",
    "GREEK CAPITAL LETTER LAMDA": "Lambda",
}
_SMALL = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa mu nu xi pi rho sigma tau upsilon "
    "phi chi psi omega"
)
_CAPITAL = "Gamma Delta Theta Xi Pi Sigma Upsilon Phi Psi Omega"
_IN_MATHEMATICS = (
    _SIGNS
    | {f"GREEK SMALL LETTER {name.upper()}": name for name in _SMALL.split()}
    | {f"GREEK CAPITAL LETTER {name.upper()}": name for name in _CAPITAL.split()}
)
# What LaTeX's default fonts can set as it stands, and the accents that they can put on a letter.
_KNOWN = "ßæÆœŒøØłŁ°±×÷µ§¶©®£€¥·–—‘’“”…†‡¡¿½¼¾‰"  # noqa: RUF001
_COMBINING = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327"
_ACCENTS = dict(zip(_COMBINING, "`'^~=u.\"rHvdc", strict=True))
_SCRIPTS = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}


def escaped(text: str) -> str:
    """Return the text as LaTeX, with each run of white space as one space."""
    return "".join(map(_character, unicodedata.normalize("NFC", " ".join(text.split()))))


def _character(sign: str) -> str:
    if sign in _IN_TEXT:
        return _IN_TEXT[sign]
    if sign in _KNOWN or (sign.isascii() and sign.isprintable()):
        return sign
    if command := _IN_MATHEMATICS.get(unicodedata.name(sign, "")):
        return f"$\\{command}$"
    plain, kind = unicodedata.normalize("NFKD", sign), unicodedata.decomposition(sign)
    if len(plain) == 2 and plain[0].isascii() and plain[0].isalpha() and plain[1] in _ACCENTS:
        return f"\\{_ACCENTS[plain[1]]}{{{plain[0]}}}"
    if kind.startswith("<"):  # such as a superscript, or a Roman numeral
        script = _SCRIPTS.get(kind.split()[0], "")
        return f"{script}{{{''.join(map(_character, plain))}}}"
    code = f"{{[}}U+{ord(sign):04X}]"
    # XeLaTeX and LuaLaTeX take any character. pdfLaTeX shows its code.
    return rf"\ifdefined\Umathcode {sign}\else{code}\fi{{}}" if sign.isprintable() else code
