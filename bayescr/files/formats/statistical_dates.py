"""Stata, SAS and SPSS store a date as a number, which only its display format marks."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from bayescr.errors import DataWarning
from bayescr.warning import warn

DAY = 86_400  # seconds
# SAS's own formats. Users name theirs freely, so DTHCAUS is no date.
_LANGUAGE = (
    "(AFR|CAT|CRO|CSY|DAN|DES|DEU|ENG|ESP|EUR|FIN|FRA|FRS|HUN|ITA|MAC|NLD|NOR|POL|PTG|RUS|SLO|SVE)"
)
_SAS_TIMES = (
    r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC|WEEKV)|[BE]8601(D[NTXZ]|LX)"
    rf"|IS8601D[NTZ]|NLDATM[A-Z]*|{_LANGUAGE}DFDT"
)
_SAS_DATES = (
    r"DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|(WORD|WEEK)DAT[EX]"
    rf"|JUL(IAN|DAY)|[BE]8601DA|IS8601DA|NLDATE[A-Z]*|{_LANGUAGE}DF(DD|DE|DN|DWN|MN|MY|WDX|WKX)"
    r"|WEEK[UVW]|YYWEEK[UVW]|MINGUO|NENGO|HEBDATE|HDATE"
    r"|YEAR|QTRR?|MONTH|MONNAME|DAY|WEEKDAY|DOWNAME"
)
# For each program: a pattern of formats, the day from which it counts, and the units in a day.
_COUNTS = {
    "stata": [(r"%-?t?d.*", "1960-01-01", 1), (r"%-?t[cC].*", "1960-01-01", 1000 * DAY)],
    "sas": [
        (rf"({_SAS_TIMES})[\d.]*", "1960-01-01", DAY),
        (rf"({_SAS_DATES})[\d.]*", "1960-01-01", 1),
    ],
    "spss": [(r"([AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR)[\d.]*", "1582-10-14", DAY)],
}
_STATA_PERIODS = {"w": ("week", 52), "m": ("month", 12), "q": ("quarter", 4), "h": ("half-year", 2)}


def as_dates(column: pd.Series, display: str, program: str) -> pd.Series:
    """Convert numbers that are displayed as dates, and return any other column as it is."""
    if column.dtype.kind not in "iuf":
        return column
    for pattern, origin, each_day in _COUNTS[program]:
        if re.fullmatch(pattern, display, 0 if program == "stata" else re.IGNORECASE):
            origin_seconds = np.datetime64(origin, "s").astype(np.int64)
            return from_seconds(column * (DAY / each_day) + origin_seconds)
    if program != "stata" or not (match := re.fullmatch(r"%-?t([wmqh]).*", display)):
        return column
    period, each_year = _STATA_PERIODS[match[1]]
    warn(
        DataWarning,
        "coarse_dates",
        f"Column {column.name!r} has dates to the {period}. Each is read as its {period}'s first "
        "day.",
        column=column.name,
    )
    year, within = np.divmod(column.fillna(0).to_numpy(dtype=np.int64), each_year)
    months, days = (0, 7 * within) if period == "week" else (within * (12 // each_year), 0)
    month = (12 * (year - 10) + months).astype("datetime64[M]")  # Stata counts from 1960
    first_day = (month + np.asarray(days, dtype="timedelta64[D]")).astype("datetime64[s]")
    return pd.Series(first_day, column.index, name=column.name).mask(column.isna())


def from_seconds(seconds: pd.Series) -> pd.Series:
    """Convert seconds since 1970 to times. One beyond any calendar becomes a gap."""
    if (endless := seconds.abs() > 2.6e11).any():
        warn(
            DataWarning,
            "infinite_dates",
            f"Column {seconds.name!r} has {endless.sum()} infinite dates, which are read as gaps.",
        )
    known = seconds.notna() & ~endless
    whole_seconds = np.floor(seconds.where(known, 0).to_numpy(dtype=float) + 1e-3).astype(np.int64)
    moments = whole_seconds.astype("datetime64[s]")
    return pd.Series(moments, seconds.index, name=seconds.name).where(known)
