"""Time stamps however they are written, and the lengths of the periods that they begin."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, timezone
from itertools import pairwise
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

_HOUR, _DAY, _NONE = timedelta(hours=1), timedelta(days=1), timedelta()
_NO_DATE = datetime(1900, 1, 1)  # where a spreadsheet, too, puts a time of day
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_OFFSETS = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1,
    "mesz": 2, "eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7,
    "mdt": -6, "pst": -8, "pdt": -7, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13,
}  # fmt: skip
# One for each common rule of daylight saving.
_ZONES = (
    "Europe/Berlin", "Europe/London", "Europe/Athens", "America/New_York", "Australia/Sydney",
    "Pacific/Auckland", "America/Santiago",
)  # fmt: skip
_CLOCK = re.compile(
    r"(?<![\d:])(\d\d?)(?::(\d\d)(?::(\d\d(?:[.,]\d+)?))?|(?=\s*[ap]\.?m\b))(?![\d:])"
    r"\s*(?:([ap])\.?m\b\.?)?"
)
# 17h15, or after a date also 17.15 and 17.
_OTHER_CLOCK = re.compile(r"(?:(\d+[-./]\d+[-./]\d+[\st]+)|(?=\d+h\d\d))(\d\d?)[h.]?(\d\d)?")
_ZONE = re.compile(rf"\(?(?:({'|'.join(_OFFSETS)})|(?:utc|gmt)?\s*([-+])(\d\d?):?(\d\d)?)\)?")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s*")
_RANGE = re.compile(r"(.*\d:\d\d.*?)\s*(?:-|–|\bto\b)\s*((?:\S+\s+)?\d\d?:\d\d.*)")


class TimeError(ValueError):
    def __init__(self, row: int, problem: str) -> None:
        super().__init__(problem)
        self.row = row


class _Stamp(NamedTuple):
    start: datetime
    end: datetime | None = None
    label: str = ""  # words beside the time, which may or may not name a day


def are_stamps(cells: Sequence[Any]) -> bool:
    """Whether most cells are dates or times. The others are then errors, not names."""
    found = sum(bool(_stamp(cell, True) or _stamp(cell, False)) for cell in cells)
    return 2 * found > len(cells)


def from_serials(cells: list[Any], are_times: bool) -> list[Any]:
    """A spreadsheet's dates that have lost their format, such as 47908.75, as dates again."""
    texts = [str(cell).replace(",", ".") for cell in cells]
    if not all(re.fullmatch(r"[3-6][0-9]{4}(\.[0-9]+)?", text) for text in texts):
        return cells
    days = list(map(float, texts))
    may_be_names = not are_times and all(map(float.is_integer, days))
    return cells if may_be_names else [datetime(1899, 12, 30) + day * _DAY for day in days]


def duration(cell: Any) -> float | None:
    """The hours of a length of time that is more than a number, such as 0:15."""
    stamp = _stamp(cell, True)
    if stamp is None or stamp.end or stamp.label or stamp.start.tzinfo or _is_dated(stamp):
        return None
    return (stamp.start - _NO_DATE) / _HOUR


def period_lengths(cells: Sequence[Any], is_utc: bool = False) -> tuple[list[float], list[str]]:
    """The hours from each time stamp to the next, and notes on what was assumed."""
    readings, errors = [], []
    for stamps in _readings(cells):
        try:
            readings.append(_lengths(stamps, cells, is_utc))
        except TimeError as error:
            errors.append(error)
    if not readings:
        raise max(errors, key=lambda error: error.row)
    # Read the wrong way round, a step past midnight takes a month.
    plausible = [found for found in readings if max(found[0]) < 24] or readings
    if plausible[0][0] != plausible[-1][0]:
        raise TimeError(0, f"{str(cells[0])!r:.40} may begin with the day or with the month")
    return plausible[0]


def _readings(cells: Sequence[Any]) -> Iterator[list[_Stamp | None]]:
    """With the day first, and with the month first if that differs."""
    earlier = None
    for day_first in (True, False):
        stamps = [_stamp(cell, day_first) for cell in cells]
        # The end of 00:00-01:00 looks like an offset from UTC, until the next row begins there.
        ranges = [_range(cell, day_first) for cell in cells]
        if all(ranges) and (
            not all(stamp and stamp.start.tzinfo and _is_dated(stamp) for stamp in stamps)
            or any(a and b and a.end == b.start for a, b in pairwise(ranges))
        ):
            stamps = ranges
        if stamps != earlier:
            yield (earlier := stamps)


def _lengths(
    given: list[_Stamp | None], cells: Sequence[Any], is_utc: bool
) -> tuple[list[float], list[str]]:
    def error(row: int, problem: str) -> TimeError:
        return TimeError(row, f"{str(cells[row])!r:.60} {problem}")

    stamps: list[_Stamp] = []
    for row, stamp in enumerate(given):
        if stamp is None:
            raise error(row, "is not a date or a time")
        stamps.append(stamp)
        if _is_dated(stamp) != _is_dated(stamps[0]):
            raise error(row, "and the first row must both have a date, or neither")
        if (stamp.start.tzinfo is None) != (stamps[0].start.tzinfo is None):
            raise error(row, "and the first row must both have a time zone, or neither")
    starts, notes = [stamp.start for stamp in stamps], []
    steps = [later - earlier for earlier, later in pairwise(starts)]
    if not _is_dated(stamps[0]):
        # Across midnight. A longer way round is more likely a row out of place.
        steps = [step + _DAY if step <= -_DAY / 2 else step for step in steps]
    elif starts[0].tzinfo is None and not is_utc and (changed := _across_clock_changes(starts)):
        steps = changed
        notes.append("The time stamps have no time zone, and are taken to follow a clock change.")
    ends = [stamp.end - stamp.start for stamp in stamps if stamp.end]
    if len(ends) == len(stamps):
        # A range that holds a clock change is shorter or longer than it looks.
        steps = [*steps, ends[-1]] if notes else ends
    for row, step in enumerate(steps):
        if step <= _NONE:
            raise error(min(row + 1, len(cells) - 1), "is not later than the time before it")
    for row, (step, (first, second)) in enumerate(zip(steps, pairwise(stamps), strict=False), 1):
        # Where the words change, as from Mon to Tue, only the steps around can vouch for this one.
        is_usual = step == _HOUR or (step < _DAY / 2 and len(steps) > 2 and len(set(steps)) == 1)
        if first.label != second.label and not is_usual:
            raise error(row, "holds a time, but its date cannot be read")
    if not steps:
        return [1.0], ["One time stamp gives no length, so the period counts one hour."]
    hours = [step / _HOUR for step in steps]
    span = " to ".join(dict.fromkeys(f"{length:.6g}" for length in (min(hours), max(hours))))
    if len(hours) == len(stamps):
        return hours, [*notes, f"The time stamps give periods of {span} h."]
    lasting = f"Each period lasts until the next time stamp ({span} h), and the last as long as"
    return [*hours, hours[-1]], [*notes, f"{lasting} the one before it."]


def _across_clock_changes(starts: list[datetime]) -> list[timedelta] | None:
    """The true steps, if some zone's clock changes explain steps that are an hour off."""

    def odd(steps: list[timedelta]) -> int:
        forward = Counter(step for step in steps if step > _NONE)
        return len(steps) - max(forward.values(), default=0)

    best = as_written = [later - earlier for earlier, later in pairwise(starts)]
    for name in _ZONES if odd(as_written) else ():
        with suppress(ZoneInfoNotFoundError, OverflowError):
            zone, moments = ZoneInfo(name), list[datetime]()
            for start in starts:
                moment = start.replace(tzinfo=zone).astimezone(UTC)
                if moment.astimezone(zone).replace(tzinfo=None) != start:
                    break  # that zone's clocks skip this time
                if moments and moment <= moments[-1]:  # the second pass of a repeated hour
                    moment = start.replace(tzinfo=zone, fold=1).astimezone(UTC)
                moments.append(moment)
            else:
                best = min(best, [b - a for a, b in pairwise(moments)], key=odd)
    return None if best is as_written else best


def _is_dated(stamp: _Stamp) -> bool:
    return stamp.start.year > _NO_DATE.year


def _stamp(cell: Any, day_first: bool) -> _Stamp | None:
    if isinstance(cell, str):
        with suppress(ValueError, OverflowError):
            return _written(cell.strip().casefold(), day_first) or _range(cell, day_first)
        return None
    if isinstance(cell, pd.Interval):
        first, last = _stamp(cell.left, day_first), _stamp(cell.right, day_first)
        return first and last and _Stamp(first.start, last.start)
    if not pd.api.types.is_scalar(cell) or pd.isna(cell):
        return None
    if isinstance(cell, pd.Period):
        return _Stamp(_moment(cell.start_time), _moment((cell + 1).start_time))
    if isinstance(cell, timedelta | np.timedelta64):
        return _Stamp(_moment(_NO_DATE + pd.Timedelta(cell)))
    if isinstance(cell, time):
        return _Stamp(_moment(datetime.combine(_NO_DATE, cell)))
    return _Stamp(_moment(cell)) if isinstance(cell, date | np.datetime64) else None


def _moment(value: Any) -> datetime:
    """To the second, as a spreadsheet's times are a little off. A zone gives way to UTC."""
    stamp = pd.Timestamp(value)
    return (stamp.tz_convert(UTC) if stamp.tzinfo else stamp).round("s").to_pydatetime()


def _range(cell: Any, day_first: bool) -> _Stamp | None:
    """Such as 17:00-17:15, with a date before one or both."""
    if not (isinstance(cell, str) and (match := _RANGE.fullmatch(cell.strip().casefold()[:100]))):
        return None
    with suppress(ValueError, OverflowError):
        first, last = _written(match[1], day_first), _written(match[2], day_first)
        if first and last and first.start.tzinfo is None and not _is_dated(last):
            length = (last.start.replace(tzinfo=None) - first.start) % _DAY
            return first._replace(end=first.start + (length or _DAY))
        if first and last and _is_dated(first) and _is_dated(last):
            length = last.start.replace(tzinfo=last.start.tzinfo or first.start.tzinfo) - (
                first.start.replace(tzinfo=first.start.tzinfo or last.start.tzinfo)
            )
            return first._replace(end=first.start + length)
    return None


def _written(text: str, day_first: bool) -> _Stamp | None:
    if len(text) > 100:
        return None
    if month := re.fullmatch(r"((?:19|20|21)\d\d)-(\d\d)", text):
        start = datetime(int(month[1]), int(month[2]), 1)
        return _Stamp(start, (start + 31 * _DAY).replace(day=1))
    if re.fullmatch(r"\d{8}t\d{4}(\d\d)?z?", text):
        return _Stamp(datetime.fromisoformat(text.upper()))
    if other := _OTHER_CLOCK.fullmatch(text):
        day_text, hours, minutes = other[1] or "", other[2], other[3] or "00"
        text = f"{day_text}{hours}:{minutes}"
    if not (clock := _CLOCK.search(text)):
        return _Stamp(day) if (day := _day(text, day_first)) else None
    hour, minute = int(clock[1]), int(clock[2] or 0)
    if clock[4]:
        hour = hour % 12 + 12 * (clock[4] == "p")
    before, after = text[: clock.start()].strip(" ,_"), text[clock.end() :].strip()
    day = _day(before.removesuffix("t"), day_first) if before else _NO_DATE
    if minute > 59 or (day is None and re.search(r"\d[-./]\d+[-./]\d", before)):
        return None
    seconds = round(float((clock[3] or "0").replace(",", ".")))
    start = (day or _NO_DATE) + timedelta(hours=hour, minutes=minute, seconds=seconds)
    if zone := _ZONE.fullmatch(after):
        offset = timedelta(hours=int(zone[3] or _OFFSETS[zone[1]]), minutes=int(zone[4] or 0))
        if abs(offset) > 14 * _HOUR:
            return None
        start = start.replace(tzinfo=timezone(-offset if zone[2] == "-" else offset))
    elif _CLOCK.search(after):
        return None
    return _Stamp(start, label=before * (day is None) + after * (zone is None))


def _day(text: str, day_first: bool) -> datetime | None:
    text = _WEEKDAY.sub("", text)
    if days := re.fullmatch(r"(\d{1,3}) days?", text):  # as pandas writes a Timedelta
        return _NO_DATE + int(days[1]) * _DAY
    parts = re.split(r"[-./,\s年月日]+", text.strip(".日"))
    named = [part for part in parts if part[:3] in _MONTHS]
    digits = [part for part in parts if part.isascii() and part.isdigit()]
    if len(parts) != 3 or len(named) > 1 or len(named) + len(digits) != 3:
        return None
    if named:
        year, day = digits if len(digits[0]) == 4 else digits[::-1]
        month = str(_MONTHS.index(named[0][:3]) + 1)
    elif len(digits[0]) == 4:
        year, month, day = digits
    else:
        day, month, year = digits if day_first or "." in text else (digits[1], *digits[::2])
    # Without four digits, 1-2-10 is as likely the name of a branch.
    if len(year) != 4 and not (len(year) == 2 and (named or "-" not in text)):
        return None
    return datetime(int(year) + 2000 * (len(year) == 2), int(month), int(day))
