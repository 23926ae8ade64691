"""Reading time labels, however they are spelled, as numbers, Periods or Timestamps.

Some spellings can be told only from a whole column: 197904 is April or the fourth quarter, and
01/04/1980 is April or January. ``spellings`` lists what a column allows, and the calendar keeps
the one it chose, so that later labels are read the same way.
"""

import datetime
import re
from decimal import Decimal
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from panelqr.data.frames import weeks
from panelqr.data.frames.columns import show

Moment: TypeAlias = float | pd.Period | pd.Timestamp | weeks.Week

_YEARS = range(1500, 2300)
_YEAR_FIRST = re.compile(r"(\d{4})[\s\-_:/.]*([qmhsw])[\s\-]*(\d{1,2})")
_YEAR_LAST = re.compile(r"([qmhsw])(\d{1,2})[\s\-_:/.,]*(\d{4})")
_NUMBER_FIRST = re.compile(r"(\d)([qh])[\s\-]*(\d{4})")
_YEAR_PART = re.compile(r"(\d{4})[\-/:_](\d{1,2})")
_PART_YEAR = re.compile(r"(\d{1,2})[\-/.](\d{4})")
_TWO_YEARS = re.compile(r"(\d{4})\s*(?:[\-/_]|to)\s*(\d{4})|(\d{4})[\-/](\d{2})")
_DAY_MONTH = re.compile(r"(\d{1,2})[\-/.](\d{1,2})[\-/.](\d{4})(\s+\d.*)?")
_ISO = re.compile(r"\d{4}[\-/.]\d{1,2}[\-/.]\d{1,2}([t\s].*)?")
_NUMBER = re.compile(r"(?:(?:t|y|yr|fy|year|wave|round|period)[\s_]*)?(-?\d+(?:\.\d+)?)")
_MONTH_NAME = re.compile(r"jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec")
_MONTH_WORD = rf"(?:{_MONTH_NAME.pattern})(?:|uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)"
# What spreadsheets and reshaping leave before a year: X1980, gdp_1980, FY 1980/81. Not Q11980.
_STEM = re.compile(
    rf"(?![qmhsw]\d{{5,6}}$|{_MONTH_WORD}[\s_.]*\d)(?:(?:[cf]y|yr|year)\s+|[a-z_][a-z_.]*)(?=\d{{4}})"
)
# And after it: 1980 [YR1980], R's 1980..YR1980., 2023 (est.), 2023*, 2023p.
_NOTE = re.compile(r"\s*(?:\[.*\]|\(.*\)|\.\.yr.*|\*+|(?<=\d{4})[efps])$")
_LONGEST_LABEL = 100

# A year and a part of it, packed into one number: the factor that makes the number whole, the
# size of the part's field, and the part's letter.
_PACKED = {
    "yyyyh": (1, 10, "h"),
    "yyyyq": (1, 10, "q"),
    "yyyyqq": (1, 100, "q"),
    "yyyymm": (1, 100, "m"),
    "yyyyww": (1, 100, "w"),
    "yyyy.h": (10, 10, "h"),
    "yyyy.q": (10, 10, "q"),
    "yyyy.qq": (100, 100, "q"),
    "yyyy.mm": (100, 100, "m"),
}
# Values that break a pattern are typing mistakes if they are at most this share of a column.
STRAY = 0.15
# Europe's midnights in UTC, which fall on the day before.
_EVES = {datetime.time(22), datetime.time(23)}
_PAIRS = {"year-quarter": "q", "year-week": "w"}
_PARTS = {"h": 2, "s": 2, "q": 4, "m": 12, "w": 54}


def _part_of_year(year: int, letter: str, part: int) -> Moment:
    if not (letter != "w") <= part <= _PARTS[letter]:
        raise ValueError
    if letter == "w":
        return weeks.Week(year, part)
    if letter == "m":
        return pd.Period(year=year, month=part, freq="M")
    return pd.Period(year=year, quarter=part if letter == "q" else 2 * part - 1, freq="Q")


def _unpack(value: float, spelling: str) -> Moment:
    if spelling == "yyyymmdd":
        year, rest = divmod(int(value), 10_000)
        if year not in _YEARS or value % 1:
            raise ValueError
        return pd.Timestamp(year, *divmod(rest, 100))
    if spelling in ("quarters", "months"):
        letter = spelling[0]
        count = round(value * _PARTS[letter])
        year, part = count // _PARTS[letter], count % _PARTS[letter] + 1
        close = abs(value - count / _PARTS[letter]) < 0.006
    else:
        factor, field, letter = _PACKED[spelling]
        year, part = divmod(round(value * factor), field)
        close = abs(value * factor - round(value * factor)) < 0.02
    if year not in _YEARS or not close:
        raise ValueError
    return _part_of_year(year, letter, part)


def _clean(label: str) -> str:
    """A label in lower case, without the stem and the note that may stand around its time."""
    text = label.strip().lower().replace("\u2013", "-")
    if len(text) > _LONGEST_LABEL:
        return ""
    text = _NOTE.sub("", text)
    return text[found.end() :] if (found := _STEM.match(text)) else text


def _span(text: str) -> tuple[int, int] | None:
    """The first year of a label such as 2019/20 or 1950-1954, and how much later its last is."""
    if not (found := _TWO_YEARS.fullmatch(text)):
        return None
    first = int(found[1] or found[3])
    length = int(found[2]) - first if found[2] else (int(found[4]) - first) % 100
    return (first, length) if 0 < length <= 100 else None


def _year_and_part(text: str) -> tuple[int, int] | None:
    """The two numbers of a label such as 1979:3, whose part may be a month or a quarter."""
    if found := _YEAR_PART.fullmatch(text):
        return int(found[1]), int(found[2])
    if found := _PART_YEAR.fullmatch(text):
        return int(found[2]), int(found[1])
    return None


def _text(text: str, spelling: str | None) -> Moment:
    # 1950-54 needs its column to be told from a month or a week, and 1950-1954 does not.
    if (span := _span(text)) and (spelling == "fiscal" or not _YEAR_PART.fullmatch(text)):
        return float(span[0])
    if found := _YEAR_FIRST.fullmatch(text):
        return _part_of_year(int(found[1]), found[2], int(found[3]))
    if found := _YEAR_LAST.fullmatch(text):
        return _part_of_year(int(found[3]), found[1], int(found[2]))
    if found := _NUMBER_FIRST.fullmatch(text):
        return _part_of_year(int(found[3]), found[2], int(found[1]))
    if pair := _year_and_part(text):
        return _part_of_year(pair[0], _PAIRS.get(spelling or "", "m"), pair[1])
    if found := _DAY_MONTH.fullmatch(text):
        day, month = (found[1], found[2]) if spelling == "dmy" else (found[2], found[1])
        return pd.Timestamp(f"{found[3]}-{month:0>2}-{day:0>2}{found[4] or ''}")
    if found := _NUMBER.fullmatch(text):
        return float(found[1])
    if _ISO.fullmatch(text):
        return pd.Timestamp(text.upper())
    if _MONTH_NAME.search(text) and re.search(r"\d{4}", text):
        stamp = pd.Timestamp(text)
        return stamp.to_period("M") if len(re.findall(r"\d+", text)) == 1 else stamp
    raise ValueError


def _moment(label: Any, spelling: str | None) -> Moment:
    if isinstance(label, str):
        label = _text(_clean(label), spelling)
    if isinstance(label, weeks.Week):
        return label
    if isinstance(label, pd.Period):
        return label.start_time if label.freqstr in ("D", "B") else label
    if isinstance(label, datetime.date | np.datetime64):
        return pd.Timestamp(label)
    if not isinstance(label, Real | Decimal) or not abs(float(label)) < 2**63:
        raise ValueError
    value = float(label)
    if spelling is None or spelling in ("dmy", "mdy", "fiscal", "midnight", *_PAIRS):
        return value
    # Among packed dates, a bare year still means that year.
    bare_year = value.is_integer() and int(value) in _YEARS and spelling.startswith("yyyy")
    return value if bare_year else _unpack(value, spelling)


def read(label: Any, spelling: str | None = None) -> Moment:
    """One time label as a number, a Period or a Timestamp."""
    try:
        moment = _moment(label, spelling)
        if spelling == "midnight" and isinstance(moment, pd.Timestamp) and moment.time() in _EVES:
            moment += pd.Timedelta(hours=24 - moment.hour).as_unit("s")
    except (ValueError, OverflowError):
        moment = pd.NaT
    if moment is pd.NaT:
        raise ValueError(
            f"Cannot read {show(label)} as a time. Use numbers, Periods, Timestamps, or text with "
            "a four-digit year such as '1979Q3', '1979-07' or '1979-07-31'."
        )
    return moment


def dated(moment: Moment, numbering: str = "ISO") -> float | pd.Period | pd.Timestamp:
    """A moment, with a numbered week as its first day."""
    if isinstance(moment, weeks.Week):
        return pd.Timestamp(weeks.first_day(numbering, moment))
    return moment


def _reads(labels: list[Any], spelling: str) -> bool:
    try:
        return all(not isinstance(read(label, spelling), float) for label in labels)
    except ValueError:
        return False


def _numeric_spelling(values: list[float]) -> str | None:
    whole = all(value.is_integer() for value in values)
    strays = [value for value in values if abs(value - round(value)) > 1e-4]
    if strays and len(values) > 3 and len(strays) <= max(1, STRAY * len(values)):
        raise ValueError(
            f"The times are whole numbers, but {strays[0]!r} is not, and would put empty periods "
            "between all the others. Correct it, or drop its rows."
        )
    packed = [name for name, (factor, _, _) in _PACKED.items() if (factor == 1) == whole]
    for spelling in [*packed, "yyyymmdd"] if whole else ["quarters", *packed, "months"]:
        if not _reads(values, spelling):
            continue
        if spelling.endswith(("h", "qq")):
            # These could be the first quarters or months instead, unless they fill their years.
            factor, field, letter = _PACKED[spelling]
            years, parts = np.divmod(np.round(np.array(values) * factor), field)
            if len(set(years)) < 2 or len(set(parts)) < _PARTS[letter]:
                continue
        if spelling == "yyyyww" and np.mean(np.array(values) % 100 > 12) <= STRAY:
            continue
        return spelling
    # One bad value among packed dates must not turn the others into plain numbers.
    for spelling in ("yyyyq", "yyyymm", "yyyymmdd") if whole and len(values) >= 8 else ():
        bad = [value for value in values if not _reads([value], spelling)]
        if len(bad) <= STRAY * len(values):
            raise ValueError(
                f"The times look like {spelling}, but {bad[0]:.0f} is not. Correct it."
            )
    return None


def _are_local_midnights(moments: list[Moment]) -> bool:
    """Whether these are London's midnights in UTC, or the starts of months further east."""
    stamps = [moment for moment in moments if isinstance(moment, pd.Timestamp)]
    if not stamps or len(stamps) < len(moments):
        return False
    if {stamp.time() for stamp in stamps} == {datetime.time(23), datetime.time(0)}:
        return True
    return all(s.time() in _EVES and s.is_month_end and str(s.tz) == "UTC" for s in stamps)


def _are_spans(texts: list[str]) -> bool:
    """Whether these are fiscal years, or equal runs of years of which the last may be cut short."""
    spans = sorted(span for text in texts if (span := _span(text)))
    if not 1 < len(spans) == len(texts):
        return False
    lengths = [length for _, length in spans]
    could_be_months = all((year + length) % 100 in range(1, 13) for year, length in spans)
    one_each = len({year for year, _ in spans}) == len(spans)
    even = len(set(lengths[:-1])) == 1 and lengths[-1] <= lengths[0] < spans[1][0] - spans[0][0] + 1
    return set(lengths) == {1} or (one_each and even and not could_be_months)


def spellings(labels: list[Any]) -> list[str | None]:
    """The ways in which all of these distinct labels can be read: two if day and month can swap."""
    texts = [_clean(label) for label in labels if isinstance(label, str)]
    if _are_spans(texts):
        return ["fiscal"]
    pairs = [pair for text in texts if (pair := _year_and_part(text))]
    # Years that each stop at their fourth part are made of quarters, not of January to April.
    if len({year for year, _ in pairs}) > 1 and {part for _, part in pairs} == {1, 2, 3, 4}:
        return ["year-quarter"]
    parts = np.array([part for _, part in pairs])
    if (
        pairs
        and np.mean(parts > 12) > STRAY
        and (parts.max() > 50 or np.ptp(pairs, axis=0)[0] == 0)
    ):
        return ["year-week"]
    swappable = [text for text in texts if _DAY_MONTH.fullmatch(text)]
    if swappable:
        orders: list[str | None] = [order for order in ("dmy", "mdy") if _reads(swappable, order)]
        if not orders:
            bad = min(
                ([text for text in swappable if not _reads([text], o)] for o in ("dmy", "mdy")),
                key=len,
            )
            raise ValueError(
                f"No one order of day and month reads all the dates: see {bad[0]!r}. Write them "
                "as year-month-day."
            )
        return orders
    moments = [read(label) for label in labels]
    if _are_local_midnights(moments):
        return ["midnight"]
    numbers = [moment for moment in moments if isinstance(moment, float)]
    return [_numeric_spelling(numbers) if numbers and len(numbers) == len(moments) else None]
