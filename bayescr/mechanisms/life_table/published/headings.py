"""What a life table's heading names: the age, the year, a sex, or a function such as qx."""

from __future__ import annotations

import re
from typing import NamedTuple

AGE, YEAR, SEX = "age", "year", "sex"
RATE, DEATH_PROBABILITY, SURVIVAL_PROBABILITY, EXPECTANCY = (
    "rate",
    "dying",
    "surviving",
    "expectancy",
)
FEMALE, MALE, BOTH = "female", "male", "both sexes"
VALUE_COLUMN = "value"  # a column whose function is named row by row, in another column

# Whole headings, by their letters alone. Of several columns, that of the earliest pattern is used.
# The WHO calls the sex Dim1 and the age Dim2.
_ROLES = {
    AGE: (
        "age",
        "agegroup|ageyears|attainedage(years)?|agerecode.*",
        "x",
        "agegrp|agex|exactage.?|ageclass|ageinyears|ageband|agelabels|agegroup(display|code)",
        "ageinterval",
    ),
    YEAR: ("year", "years|period|calendaryear", "time|timeperiod|timedim|refdate|yeardisplay"),
    SEX: ("sex", "gender|sexdisplay|sexcode|sexlabels"),
    VALUE_COLUMN: ("(fact)?(value)?numeric(value)?", "(obs)?value"),
}
_FUNCTIONS = {
    RATE: "rate|haz|hazard|n?mx|deathrate|mortalityrate",
    DEATH_PROBABILITY: "n?qx?|probabilityof(dying|death)|probdeath",
    SURVIVAL_PROBABILITY: (
        "n?px|prob|probsurv|expected(survival)?(rate|probability)?|survival(probability)?"
    ),
    EXPECTANCY: "ex|lifexp",
}
_SYMBOL = re.compile(r"(?<![a-z])n?([mqpe])[ _]?\(?x(?![a-z])")  # as in qx, nMx and q(x,n)
_BY_SYMBOL = {"m": RATE, "q": DEATH_PROBABILITY, "p": SURVIVAL_PROBABILITY, "e": EXPECTANCY}
_PHRASES = {
    DEATH_PROBABILITY: r"probabilit\w+ of d(ying|eath)|death probabilit",
    SURVIVAL_PROBABILITY: r"probabilit\w+ of surviv",
    RATE: r"death rate",
    EXPECTANCY: r"life expectancy|expectation of life",
}
_UNCERTAINTY = re.compile(r"margin|error|confidence|lower|upper|varian|(?<![a-z])(se|[lu]?ci)\b")
_SEXES = {
    FEMALE: "females?|wom[ae]n|fmle",
    MALE: "males?|m[ae]n|mle",
    BOTH: "both sexes|both|total|persons|btsx|male and female",
}
_LETTERS = {"f": FEMALE, "m": MALE, "t": BOTH}
# Reversed, so that "male and female" is tried before "male".
_SEX = re.compile(f"(?<![a-z])({'|'.join(reversed(_SEXES.values()))})(?![a-z])")
_PERIOD = re.compile(
    r"(?<![\d.])(?:1[6-9]|2[0-2])\d\d(?:\s*(?:[-/\N{EN DASH}]|to)\s*(?:\d{4}|\d\d))?(?!\d)"
)


# How a heading names a function, from the surest way to the least sure.
AS_RATE, BY_SYMBOL, BY_NAME, BY_SYMBOL_AMONG_WORDS, BY_PHRASE = range(5)


class LifeTableFunction(NamedTuple):
    """A life table's function, as some words name it."""

    kind: str
    doubt: float  # one of those ways, and a half more if the heading has a mark
    is_yearly: bool = False  # a chance of surviving one year, whatever the band of age

    @property
    def is_loose(self) -> bool:
        """True if it is named among other words, which may make it something else."""
        return self.doubt >= BY_SYMBOL_AMONG_WORDS


class Heading(NamedTuple):
    """One cell above a column."""

    sex: str | None
    period: str | None
    rest: str  # its other words

    @classmethod
    def of(cls, text: str) -> Heading:
        """Read the sex and the period in a cell, if it has them."""
        text = text.casefold()
        sex, period = _SEX.search(text), _PERIOD.search(text)
        rest = _PERIOD.sub(" ", _SEX.sub(" ", text, count=1), count=1)
        return cls(sex and sex_of(sex[0]), period and period[0], rest)

    @property
    def is_label(self) -> bool:
        """True if it names a sex or a period alone, and so may stand over several columns."""
        return bool(self.sex or self.period) and bool(
            re.fullmatch("(table.?)?", letters(self.rest))
        )


def letters(text: str) -> str:
    """Return a heading without its case, spaces, digits and signs."""
    return re.sub(r"[^a-z]", "", text.casefold())


def has_digits(heading: str) -> bool:
    """Tell age5 from age. The .1 that pandas adds to a repeated heading does not count."""
    return bool(re.search(r"\d", re.sub(r"\.\d+$", "", heading)))


def rank(role: str, heading: str) -> float | None:
    """Return how surely a heading names that role, from 0 for surest, or None if it does not."""
    if letters(heading) == "dim":
        last = max(map(len, _ROLES.values()))
        return last if {AGE: "Dim2", SEX: "Dim1"}.get(role) == heading else None
    ranks = (n for n, pattern in enumerate(_ROLES[role]) if re.fullmatch(pattern, letters(heading)))
    return next((number + has_digits(heading) / 2 for number in ranks), None)


def function_of(text: str) -> LifeTableFunction | None:
    """Return the function that a heading or an indicator's label names, if any."""
    text = text.casefold()
    if _UNCERTAINTY.search(text):
        return None
    symbol = _SYMBOL.search(text)
    for kind, pattern in _FUNCTIONS.items():
        if re.fullmatch(pattern, key := letters(text)):
            is_yearly = kind == SURVIVAL_PROBABILITY and not key.endswith(("px", "probsurv"))
            return LifeTableFunction(
                kind, AS_RATE if key == RATE else BY_SYMBOL if symbol else BY_NAME, is_yearly
            )
    if symbol:
        return LifeTableFunction(_BY_SYMBOL[symbol[1]], BY_SYMBOL_AMONG_WORDS)
    return next(
        (
            LifeTableFunction(kind, BY_PHRASE)
            for kind, words in _PHRASES.items()
            if re.search(words, text)
        ),
        None,
    )


def sex_of(label: object) -> str | None:
    """Return `FEMALE`, `MALE` or `BOTH` for an English label or an office's code, if it is one."""
    text = str(label).casefold().rpartition(":")[2].strip().removeprefix("sex_")
    found = (sex for sex, pattern in _SEXES.items() if re.fullmatch(pattern, text))
    return _LETTERS.get(text) or next(found, None)
