"""The panel's calendar: a regular grid on which every time label has a whole-number position."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from panelqr.data.frames import dates, weeks
from panelqr.data.frames.columns import show

WEEKDAYS = "1111100"
EPOCH = np.datetime64("1970-01-01")


@dataclass(frozen=True)
class Calendar:
    """Position ``k`` is the tick ``start + k * step``.

    Attributes
    ----------
    freq : str or None
        A pandas frequency, whose Period ordinals are the ticks. None if times are plain numbers.
    start, step : int
        The tick of position 0, and the ticks in one period.
    decimals : int
        A plain number's tick is the number times ``10 ** decimals``.
    spelling : str or None
        How the data wrote their labels, where that took the whole column to tell.
    weekmask, holidays
        For business days, the working weekdays and the days off. Ticks then count working days.
    offset : int
        How many days late the periods start, where dates drift across the turn of a period.
    numbering : str or None
        For numbered weeks other than ISO's, a key of ``weeks.NUMBERINGS``. Ticks then count them.
    """

    freq: str | None
    start: int = 0
    step: int = 1
    decimals: int = 0
    spelling: str | None = None
    weekmask: str | None = None
    holidays: tuple[str, ...] = ()
    offset: int = 0
    numbering: str | None = None

    @cached_property
    def _working(self) -> np.busdaycalendar:
        return np.busdaycalendar(self.weekmask or WEEKDAYS, np.array(self.holidays, "M8[D]"))

    def starting_at(self, position: int) -> "Calendar":
        """The same calendar, counted from another position."""
        return replace(self, start=self.start + int(position) * self.step)

    def labels(self, positions: Any) -> pd.Index:
        """Numbers, Periods or, for days and shorter, Timestamps."""
        ticks = self.start + self.step * np.asarray(positions, dtype=np.int64)
        if self.freq is None:
            return pd.Index(ticks / 10**self.decimals if self.decimals else ticks)
        if self.weekmask:
            days = np.busday_offset(EPOCH, ticks, roll="forward", busdaycal=self._working)
            return pd.DatetimeIndex(days.astype("M8[s]"))
        if self.numbering:
            ticks = weeks.starts(self.numbering)[ticks]
        if self.freq in ("D", "s"):
            return pd.DatetimeIndex(ticks.astype(f"M8[{self.freq}]").astype("M8[s]"))
        return pd.PeriodIndex.from_ordinals(ticks, freq=self.freq)

    def label(self, position: int) -> Any:
        """The label of one position."""
        return self.labels([position]).tolist()[0]

    def notes(self) -> list[str]:
        """What was assumed in reading the times."""
        found = []
        if self.holidays:
            found.append(
                "Working days on which no unit is observed are taken as holidays, not gaps."
            )
        if self.offset:
            found.append(
                f"Dates drift across the turn of a period, so periods are taken to start "
                f"{abs(self.offset)} days {'late' if self.offset > 0 else 'early'}."
            )
        if self.numbering:
            found.append(f"Weeks are taken to be numbered as by {self.numbering}.")
        return found

    def ticks(self, moment: dates.Moment) -> tuple[int, int]:
        """The first and last tick that a moment covers; the last is lower if it covers none."""
        moment = dates.dated(moment, self.numbering or "ISO")
        if self.freq is None:
            if not isinstance(moment, float):
                if not 1000 <= self.start / 10**self.decimals < 3000:
                    raise ValueError(f"The panel's times are plain numbers, not dates: {moment}.")
                moment = float(moment.year)
            tick = moment * 10**self.decimals
            return math.ceil(tick - 1e-3), math.floor(tick + 1e-3)
        if isinstance(moment, float):
            if not (moment.is_integer() and 1000 <= moment < 3000):
                raise ValueError(f"The panel's times are dates, and {moment:g} is not a year.")
            moment = pd.Period(year=int(moment), month=1, freq="Y")
        if self.offset and self.freq != "M" and getattr(moment, "freqstr", None) == "M":
            moment = pd.Timestamp(moment.year, moment.month, 15)
        if isinstance(moment, pd.Period):
            first, last = (moment.asfreq(self.freq, how).ordinal for how in ("start", "end"))
        else:
            if moment.tz is not None:
                # Hours are counted in UTC, where none repeats; days are those on the wall.
                moment = moment.tz_convert(None) if self.freq == "s" else moment.tz_localize(None)
            if self.offset:
                # In nanoseconds, as pandas 2 has it, a date before 1678 would overflow.
                moment -= pd.Timedelta(days=self.offset).as_unit("s")
            first = last = moment.to_period(self.freq).ordinal
        if self.numbering:
            starts = weeks.starts(self.numbering)
            if not starts[0] <= first <= last < starts[-1]:
                raise ValueError(f"{moment} is far from the panel's weeks. Correct it.")
            low, high = np.searchsorted(starts, [first, last], side="right") - 1
            # A date is in its week. A longer period has the weeks that start in it.
            return int(low + (first < last and starts[low] < first)), int(high)
        if self.weekmask:
            days = EPOCH + np.array([first, last + 1])
            # Counted from a day before all others, since counts backwards are shifted by one.
            origin = np.datetime64("0001-01-01")
            counts = np.busday_count(origin, np.append(days, EPOCH), busdaycal=self._working)
            return int(counts[0] - counts[2]), int(counts[1] - counts[2]) - 1
        return first, last

    def positions(self, labels: list[Any], pick: str = "only") -> np.ndarray:
        """The positions of distinct labels, in the data's own spelling or any other.

        A label that covers several periods, as a year covers quarters, is an error unless ``pick``
        says to take the "first" or the "last" of them.
        """
        allowed = [None] if self.freq is None and not self.spelling else self._spellings(labels)
        readings, failures = [], []
        for spelling in allowed:
            try:
                readings.append([self._position(label, spelling, pick) for label in labels])
            except ValueError as error:
                failures.append(error)
        if not readings:
            raise failures[0]
        if readings[0] != readings[-1]:
            raise ambiguous(labels[int(np.argmax(np.not_equal(readings[0], readings[1])))])
        return np.array(readings[0], dtype=np.int64)

    def _spellings(self, labels: list[Any]) -> list[Any]:
        if self.spelling:
            try:
                for label in labels:
                    dates.read(label, self.spelling)
                return [self.spelling]
            except ValueError:
                pass
        found = dates.spellings(labels)
        # On a monthly calendar, a few labels such as 1979-04 are months, whatever their pattern.
        monthly = self.freq == "M" and found[0] in ("year-quarter", "fiscal")
        return [None] if monthly or found == ["year-week"] else found

    def _position(self, label: Any, spelling: str | None, pick: str) -> int:
        first, last = self.ticks(dates.read(label, spelling))
        low, high = -((self.start - first) // self.step), (last - self.start) // self.step
        if low > high or (pick == "only" and low < high):
            raise ValueError(
                f"The time {show(label)} is not one period of the panel's calendar, which runs "
                f"{self.label(0)}, {self.label(1)}, {self.label(2)}, ... Use such a period."
            )
        return high if pick == "last" else low


def ambiguous(label: Any) -> ValueError:
    """The error for a date whose day and month can swap."""
    return ValueError(
        f"Cannot tell the order of day and month in dates such as {show(label)}. Convert them "
        "with pd.to_datetime(..., dayfirst=True) or dayfirst=False."
    )
