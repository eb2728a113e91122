"""The library's messages name Python's arguments. On the command line they must name flags."""

from __future__ import annotations

import re
from collections.abc import Callable

_FLAGS = (
    "missing|weighting|weights|cluster|strata|rounding|date_order|unit"
    "|method|decimal|time|event|entry|origin|kind|id"
)
_QUOTED = r"""(?<![\w])'[^']*'(?!\w)|"[^"]*\""""
_DECLARATIONS = "Baseline|Priors|Misattribution|Misclassified|Traits"
_IN_SPEC = " in the --spec file"


def _shell(value: str) -> str:
    text = value.strip().strip("'\"")
    return text if re.fullmatch(r"[\w.,=:-]+", text) else f'"{text}"'


def _each(flag: str, values: str, prefix: str = "") -> str:
    found = re.findall(r"""'[^']*'|"[^"]*"|[^\s,\[\]]+""", values)
    unquoted = [value.strip("'\"") for value in found]
    return " ".join(f"--{flag} {_shell(prefix + value)}" for value in unquoted)


# Where two patterns match at one place, the earlier wins. None is looked for within quotes, which
# hold users' text.
_RULES = {
    # Those that give both spellings already.
    r"missing='\w+' \((--missing \w+)\)": r"\1",
    r"censored=None \((--nobody-censored)\)": r"\1",
    r"decimal='\.' or decimal=',' \(--decimal\)": "--decimal . or --decimal ,",
    r"causes=\{[^}]*\}, or (--cause NAME=LABEL)": r"\1",
    r"in causes \((--cause NAME=CODE)\)": r"with \1",
    r"(?:as \w+|in Outcome) \((--[\w-]+)\)": r"with \1",
    r"(?:the|its) (?:delimiter|encoding) \((--\w+)\)": r"\1",
    r"list '' under censored or unknown \(--unknown ''\)": 'give --censored "" or --unknown ""',
    r"list '' under unknown \(--unknown ''\)": 'give --unknown ""',
    r"list '' under censored": 'give --censored ""',
    r"Give LifeTable\(completed_years=True\), or False": "Give --completed-years, or --exact-years",
    r"LifeTable\(completed_years=False\)": "--exact-years",
    r"LifeTable needs a multiplier": "--life-table needs --multiplier",
    r"Give LifeTable (the cohort's column of [^,]*), as year": r"Give \1 as --life-year",
    r"Give Incomplete\(column, nodes=31\)": f"Give it an Incomplete with nodes = 31{_IN_SPEC}",
    r"Reviewed's formula": "--errors-by",
    r"expected_deaths\(\)": "bayescr describe",
    r"variance_shares\(\)": "report",
    # Calls.
    r"fit\(cut=True\)": "bayescr fit --cut",
    r"\bcut=False": "--no-cut",
    r"summary\(kind='model'\)": "--kind model",
    r"crosscheck\('(\w+)'\)": r"bayescr estimate --method \1",
    r"(?<![\w.])(fit|estimate|sensitivity)\(\)": r"bayescr \1",
    r"tipping_point=True": "--tipping-point",
    r"by=COLUMN": "--by COLUMN",
    r"\bby(?= needs two)": "--by",
    r"(?:contrast\(\) and )?table\(\) ha(?:s|ve)": "The paper's table, which --out writes, has",
    r"crosscheck\(\)": "the cross-check",
    r"proportional_hazards\(\)": "the report's check of proportional hazards",
    r"scenarios\(\)": "scenarios.csv, which --out writes",
    r"(nonparametric|nondifferential)\(\)": r"Python's \1()",
    rf"(?:{_DECLARATIONS})\([^()]*\)(?: or '\w+'| or Logit)?": (rf"\g<0>{_IN_SPEC}"),
    # Arguments.
    r"kind='(categorical|continuous)'": rf"\g<0>{_IN_SPEC}",
    r"(incomplete|ratio)='(\w+)'": r"--option \1=\2",
    r"causes=\{[^}]*\}": "--cause NAME=LABEL",
    r"grid=\{name: values\}": "--grid NAME=VALUES",
    r"\brates=": "--rates",
    r"under Outcome's unknown": "with --unknown",
    r"under (unknown|censored)": r"with --\1",
    r"(?:under|as) missing_values": "with --missing-value",
    r"(?<!small strata )\bas (censored|origin|entry|weights|cluster|resolution)\b(?!=)": (
        r"with --\1"
    ),
    r"as the resolution \(resolution=1": "with --resolution (1",
    r"give origin and unit": "give --origin and --unit",
    r"give (?:the|their) (resolution|encoding)": r"give --\1",
    r"merge it with causes": "merge it with --cause",
    r"Raise draws and tune": "Raise --draws and --tune",
    r"Raise draws": "Raise --draws",
    r"in place of strata": "in place of --strata",
    r"leave cluster out of the model": "leave out --cluster",
    r" in Outcome\b": "",
    r"(?<=ive )Model (?=\w+=)": "",
    r"missing_values\b": "--missing-value",
    r"n_jobs\b": "--jobs",
}
_BY_FUNCTION: dict[str, Callable[[re.Match[str]], str]] = {
    r"""missing_values=\{('[^']*'|"[^"]*"): (\[[^\]]*\])\}""": lambda m: _each(
        "missing-value", m[2], f"{m[1][1:-1]}="
    ),
    r"(?:Model )?time_varying=(\{[^}]*\})(?: to Model)?": lambda m: (
        f"time_varying = {m[1].replace(': [', ' = [')}{_IN_SPEC}"
    ),
    r"(?<![\w-])(resolution|start)=([\d.]*\d(?:e[-+]?\d+)?)": lambda m: f"--{m[1]} {m[2]}",
    r"(target_accept|date_order|entry_rounded)\b(?!=)": lambda m: f"--{m[1].replace('_', '-')}",
    rf"(?<![\w-])({_FLAGS})=('[^']*'|\[[^\]]*\])": lambda m: _each(m[1].replace("_", "-"), m[2]),
}
_ALL: dict[str, str | Callable[[re.Match[str]], str]] = {**_BY_FUNCTION, **_RULES}
_ORDER = sorted(_ALL, key=lambda pattern: _FLAGS in pattern)
_ANY = re.compile(
    "|".join([_QUOTED, *(f"(?P<rule{number}>{pattern})" for number, pattern in enumerate(_ORDER))])
)


def with_flags(message: str) -> str:
    def reword(match: re.Match[str]) -> str:
        if match.lastgroup is None:
            return match[0]
        pattern = _ORDER[int(match.lastgroup.removeprefix("rule"))]
        own = re.compile(pattern).match(message, match.start())
        cure = _ALL[pattern]
        assert own is not None
        return own.expand(cure) if isinstance(cure, str) else cure(own)

    return _ANY.sub(reword, message)
