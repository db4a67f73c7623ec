"""Columns that hold a part of the date, and which of them belong together."""

from __future__ import annotations

import re
from collections.abc import Sequence

from symepi.language.csv.cells import is_number, title_words, whole_number
from symepi.language.csv.date_cells import MONTH_NAME, YEAR
from symepi.language.csv.options import Options
from symepi.language.csv.sheet import Column

_WORDS = {
    "year": "year|yr|jahr|annee|ano|anno",
    "month": "month|monat|mois|mes|mese",
    "week": "week|wk|woche|semaine|semana|settimana",
    "day": "day|tag|jour|dia|giorno",
}
_BEFORE = "iso|mmwr|epi|cdc|calendar|report(?:ing)?|melde|kalender"
_AFTER = "no|num|number|ofyear|ofmonth"
_PARTS = {p: re.compile(f"(?:{_BEFORE})?(?:{words})(?:{_AFTER})?") for p, words in _WORDS.items()}
# These count only where there is an origin. Without one, such a column may be t itself.
_MORE_WORDS = _WORDS | {
    "year": f"(?:week)?(?:{_WORDS['year']})",
    "week": f"{_WORDS['week']}|kw",
    "quarter": "quarter|qtr|quartal|trimestre",
}
_MORE_PARTS = {
    part: re.compile(
        f"(?:{_BEFORE}|epidemiologic(?:al)?)?(?:{words})(?:{_AFTER}|iso|mmwr|epi(?:demiologi.*)?)?"
    )
    for part, words in _MORE_WORDS.items()
}
_HINTS = {
    "week": re.compile(rf".*woche|(?:{_MORE_WORDS['week']})s?|.*week|se|sem|ew|w|uke|uge|vecka"),
    "month": re.compile(rf".*monat|(?:{_WORDS['month']})s?"),
    "quarter": re.compile(rf"(?:{_MORE_WORDS['quarter']})s?|q"),
}
_NUMBERED = re.compile(r"([^\W\d_]+)[-_. ]*[0-9]{1,3}")
_MOST = {"quarter": 4, "month": 12, "week": 53}


def part_of(column: Column, has_origin: bool = False) -> str | None:
    """Which of year, quarter, month, week and day a column is titled as."""
    title, parts = "".join(title_words(column.title)), _MORE_PARTS if has_origin else _PARTS
    return next((part for part, spelling in parts.items() if spelling.fullmatch(title)), None)


def hinted_part(title: str) -> str | None:
    """The week, month or quarter that a word of the title speaks of."""
    words = title_words(title)
    if any(re.fullmatch(f"(?:{_WORDS['day']})[se]?", word) for word in words):
        return None
    return next((part for part, hint in _HINTS.items() if any(map(hint.fullmatch, words))), None)


def week_system(column: Column) -> str | None:
    """The kind of week that a title names: "iso" or "mmwr"."""
    title = "".join(title_words(column.title))
    if re.search("mmwr|cdc|epi(?:demiologic(?:al)?)?week|semanaepi", title):
        return "mmwr"
    return "iso" if re.search("^iso|iso$", title) else None


def holds_years(column: Column) -> bool:
    cells = set(column.cells)
    return 2 * sum(bool(re.fullmatch(rf"{YEAR}([.,]\d*)?", cell)) for cell in cells) > len(cells)


def remedy_for_header(columns: Sequence[Column]) -> str:
    """Where the titles run as `Week 1, Week 2` or `Jan, Feb`; else nothing."""

    def is_period(title: str) -> bool:
        if numbered := _NUMBERED.fullmatch(title):
            return bool(hinted_part(numbered[1]) or part_of(Column(numbered[1], ())))
        return bool(MONTH_NAME.fullmatch(title))

    titles = [column.title for column in columns if is_period(column.title)]
    if len(titles) < 2:
        return ""
    return (
        f"For a time series, write titles such as '{titles[0]}' as dates with their year, "
        "as in 2021-W01, Jan 2021 or 2021-01-04."
    )


def composed(
    columns: Sequence[Column], options: Options, named: Column | None = None
) -> dict[str, Column]:
    """The year with its quarter, month, week or day. `named` is a part that must be among them."""
    found: dict[str | None, list[Column]] = {}
    for column in columns:
        found.setdefault(part_of(column, options.has_origin), []).append(column)
    years = [column for column in found.pop("year", []) if holds_years(column)]
    if not years:
        return {}
    parts = {part: same[0] for part, same in found.items() if part}
    if "week" in parts:
        parts["week"] = max(
            found["week"],
            key=lambda week: (
                bool(options.weeks) and week_system(week) == options.weeks,
                week_system(week) in map(week_system, years),
            ),
        )
    if named is not None:
        part = part_of(named, True) or hinted_part(named.title)
        if part not in _MOST:
            return {}
        parts = {part: named}
    chosen = _chosen_parts(parts, years[0])
    if not chosen:
        return {}
    year = max(years, key=lambda year: _kinship(year, parts[chosen[0]], chosen[0], options))
    return {"year": year} | {part: parts[part] for part in chosen}


def _kinship(year: Column, other: Column, part: str, options: Options) -> tuple[bool, ...]:
    """Around New Year, a week has another year than its days, and ISO's differs from MMWR's."""
    system = week_system(year)
    is_alike = title_words(year.title)[:-1] == title_words(other.title)[:-1]
    if part != "week":
        return system is None, is_alike
    wanted = week_system(other) or options.weeks
    is_of_weeks = bool(system or re.search("(?i)week|epi", year.title))
    is_rival = bool(system and wanted and system != wanted)
    return not is_rival, bool(wanted) and system == wanted, is_of_weeks, is_alike


def _chosen_parts(parts: dict[str, Column], year: Column) -> list[str]:
    def runs_on(part: str) -> bool:
        """Past a year's end, and so from the start of a study."""
        return any((whole_number(cell) or 0) > _MOST[part] for cell in set(parts[part].cells))

    chosen: list[str] = [part for part in ("month", "week") if part in parts]
    if not chosen and "day" not in parts and "quarter" in parts:
        chosen = ["quarter"]
    if any(map(runs_on, chosen)):
        return []
    if "day" not in parts:
        return chosen[-1:]
    if not any(map(is_number, parts["day"].cells)):
        # The names of weekdays.
        return chosen[:1]
    chosen = [*chosen[:1], "day"]
    days = [whole_number(cell) or 0 for cell in parts["day"].cells]
    if max(days) > {"month": 31, "week": 7, "day": 366}[chosen[0]]:
        return []
    # Days that run on through the years count from the start of a study.
    ordered = [day for _, day in sorted(zip(year.cells, days, strict=True))]
    return [] if chosen == ["day"] and ordered == sorted(ordered) else chosen
