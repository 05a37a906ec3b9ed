"""Recognising the long form, by the names of its columns or by how their values take turns."""

import re
from itertools import combinations

import numpy as np
import pandas as pd

from .._typing import Ints
from ._cells import COMMENT_NAME, clean, is_value, kind_of
from ._columns import is_label_like, is_quality
from ._long import UNIT_NAME
from ._notes import few
from ._numbers import TRUTH
from ._options import Conventions, Options

_TAG = re.compile(
    r"(?i)(tag|sensor|signal|variable|channel|point|item|metric|parameter)[ _]?(name|id)?|name"
)
_VALUE = re.compile(r"(?i)_?(value|val|reading|measurement|wert)")
_LIKE_VALUE = re.compile(r"(?i).*(value|wert|waarde|valeur|valor)|state")
_TELLING = 20_000  # rows from the top that show whether a column's values take turns
_REPEATING = 0.3  # share of rows that repeat a time; with two tags it is a half
_LEFT_OVER = 0.1  # share of those repeats that a tag may leave unexplained
_TAKING_TURNS = 0.9  # share of rows at which a tag changes, if the tags are polled in turn
_FLICKERING = 0.3  # the same for tags logged on change; a condition lasts far longer
_MOST_CODES = 5  # distinct values in a column of quality codes
_MOST_PAIRED = 8  # text columns that are tried two at a time


def find_long_form(
    table: pd.DataFrame, options: Options, known: Conventions
) -> tuple[list[str], str] | None:
    """The columns of tags and of values, if the table (without its time) is in the long form."""
    if options.tag is False:
        return None
    if isinstance(table.index, pd.RangeIndex):
        _refuse_without_time(table)
        return None
    if named := named_long_form(table, options, known):
        tags, value = named
        if not (options.tag or known.tag) and _repeats(table, tags) > _REPEATING * len(table):
            texts = [name for name in _text_columns(table) if name != value]
            tags = _explaining(table, texts) or tags
        return tags, value
    tags, evidence = _unnamed_tags(table, options)
    values = [options.value] if options.value else _values(table, tags) if tags else []
    if not tags and not options.value:
        return None
    if not tags or (options.tag and not values):
        raise _unclear(table)
    if len(values) == 1 and evidence != "numbers":
        return tags, values[0]
    if not values or (evidence == "flicker" and not options.tag):
        return None
    raise ValueError(
        f"Column {tags[0]!r} seems to name the source of each row "
        f"({few(table[tags[0]].dropna().unique().tolist())}), and the sources would be mixed. Pass "
        f"tag={tags[0]!r} and value={values[0]!r} (of {few(values, 6)}) for a column from each, or "
        "tag=False if it names none."
        + " If logs were joined end to end, pass unordered='keep'."
        * (evidence == "restart")
    )


def named_long_form(
    table: pd.DataFrame, options: Options, known: Conventions
) -> tuple[list[str], str] | None:
    """The same, as far as the options, earlier logs and the columns' names tell."""
    usual = bool(known.tag) and {*known.tag, known.value} <= {*table.columns}
    tags = options.tags or (known.tag if usual else [])
    values = [options.value] if options.value else [str(known.value)] if usual else []
    values = values or list(filter(_VALUE.fullmatch, table.columns))
    if not tags:
        tags = list(filter(_TAG.fullmatch, table.columns))
        tags = [name for name in tags if options.value or table[name].dtype.kind != "f"]
        if values and len(tags) > 1:
            tags = _explaining(table, tags)
            if not tags:
                raise _unclear(table)
    if tags and len(values) > 1:
        raise _unclear(table)
    return (tags, values[0]) if tags and values and values[0] not in tags else None


def _unnamed_tags(table: pd.DataFrame, options: Options) -> tuple[list[str], str]:
    """The columns that behave like tags, and what shows it."""
    if options.tags:
        return options.tags, "option"
    texts = _text_columns(table)
    unlike_labels = [n for n in texts if not is_label_like(n, table[n].dropna().unique())]
    # Rows that are to be kept as they come are taken to be what the user says they are.
    kept = options.repeated == "keep" or options.unordered == "keep"
    repeating = not kept and _repeats(table, []) > _REPEATING * len(table)
    if repeating and (tags := _explaining(table, texts)):
        if max(_changes(table[name]) for name in tags) > _FLICKERING:
            return tags, "repeat"
        # Labelled runs that were joined end to end restart their time too.
        return (tags, "restart") if {*tags} <= {*unlike_labels} else ([], "")
    for name in unlike_labels:
        if not kept and _restarts(table[name]):
            return [name], "restart"
        if (changes := _changes(table[name])) > _FLICKERING and len(table) >= 4:
            turns = changes > _TAKING_TURNS and _cycles(table[name]) and not kept
            returns = changes * len(table) > 3 * table[name].nunique() and not kept
            if turns or (returns and len(_values(table, [name])) == 1):
                return [name], "turns" if turns else "flicker"
    for name, column in table.items() if repeating else ():
        if column.dtype.kind in "iu" and _cycles(column) and _explaining(table, [name]):
            return [name], "numbers"  # channels by number, or else fractions of a second
    return [], ""


def _text_columns(table: pd.DataFrame) -> list[str]:
    """The columns with a few recurring names, the likeliest tags first."""
    found = []
    for name, column in table.items():
        if column.dtype.kind != "O" or COMMENT_NAME.fullmatch(name) or _is_numeric(column):
            continue
        words = column.dropna().unique()
        if not 1 < len(words) <= len(table) / 2 or is_quality(words):
            continue
        if not all(clean(word).casefold() in TRUTH or is_value(clean(word)) for word in words):
            found.append(name)
    return sorted(found, key=lambda name: (not _TAG.search(name), bool(UNIT_NAME.fullmatch(name))))


def _explaining(table: pd.DataFrame, names: list[str]) -> list[str]:
    """The column, or else the two, that tell apart the rows of one time."""
    allowed = _LEFT_OVER * _repeats(table, [])
    choices = [[name] for name in names] + list(map(list, combinations(names[:_MOST_PAIRED], 2)))
    left = [_repeats(table, choice) for choice in choices]
    best = choices[int(np.argmin(left))] if left and 0 < allowed >= min(left) else []
    return sorted(best, key=table.columns.get_loc)


def _values(table: pd.DataFrame, tags: list[str]) -> list[str]:
    """The columns that can hold the readings. Those fixed by the tag or by the time cannot."""
    others = [name for name in table.columns if name not in tags]
    numeric = [name for name in others if _is_numeric(table[name])] or others * (len(others) == 1)
    if len(numeric) < 2:
        return numeric
    keys = [_codes(table, tags)]
    keys += [pd.factorize(table.index)[0]] if _repeats(table, []) > _REPEATING * len(table) else []
    free = [n for n in numeric if all(table[n].groupby(key).nunique().max() > 1 for key in keys)]
    named = list(filter(_LIKE_VALUE.fullmatch, numeric))
    if len(named) == 1 and all(table[n].nunique() <= _MOST_CODES for n in {*free} - {*named}):
        return named
    return free or numeric


def _is_numeric(column: pd.Series) -> bool:
    """Whether a good part of the cells are numbers. Some tags may have words for values."""
    if column.dtype.kind != "O":
        return column.dtype.kind in "iuf" and bool(column.notna().any())
    cells = [clean(cell) for cell in column.iloc[:: 1 + len(column) // 101 * 2].dropna()]
    return 4 * sum(kind_of(cell) == "number" for cell in cells) > len(cells)


def _codes(table: pd.DataFrame, names: list[str]) -> Ints:
    """A number for each combination of the columns' values."""
    codes = np.zeros(len(table), dtype=np.int64)
    for name in names:
        own, distinct = pd.factorize(table[name])
        codes = codes * (len(distinct) + 1) + own + 1
    return codes


def _repeats(table: pd.DataFrame, names: list[str]) -> int:
    """How many rows have the time, and the values in these columns, of an earlier row."""
    times = table.index.asi8
    if (np.diff(times) > 0).all():
        return 0
    return int(pd.DataFrame({"time": times, "tag": _codes(table, names)}).duplicated().sum())


def _changes(column: pd.Series) -> float:
    """The share of rows at which the value changes."""
    return float(np.mean(np.diff(pd.factorize(column.iloc[:_TELLING])[0]) != 0))


def _cycles(column: pd.Series) -> bool:
    """Whether a few values follow each other in a fixed order."""
    codes, distinct = pd.factorize(column.iloc[:_TELLING])
    if not 1 < len(distinct) <= len(codes) / 2:
        return False
    commonest = pd.Series(codes[:-1] * (len(distinct) + 1) + codes[1:])[np.diff(codes) != 0]
    return commonest.value_counts().iloc[: len(distinct)].sum() > _TAKING_TURNS * (len(codes) - 1)


def _restarts(column: pd.Series) -> bool:
    """Whether each value has one block of rows, and the blocks cover the same time."""
    codes, distinct = pd.factorize(column)
    if np.count_nonzero(np.diff(codes)) >= len(distinct):
        return False
    spans = pd.Series(column.index.asi8).groupby(codes).agg(["min", "max"]).sort_values("min")
    return bool(np.mean(spans["min"].to_numpy()[1:] < spans["max"].cummax().to_numpy()[:-1]) > 0.5)


def _refuse_without_time(table: pd.DataFrame) -> None:
    for name in _text_columns(table) if table.shape[1] <= 3 and len(table) >= 4 else ():
        lone = sum(_is_numeric(column) for _, column in table.items()) == 1
        if lone and _cycles(table[name]) and not is_label_like(name, table[name].dropna().unique()):
            raise ValueError(
                f"Column {name!r} seems to name the sensor of each row, but no column tells the "
                f"time. Pass time='name' with tag={name!r} and value='name', or else tag=False."
            )


def _unclear(table: pd.DataFrame) -> ValueError:
    return ValueError(
        f"It is unclear which of {few(table.columns, 8)} hold the tags and the values. Pass "
        "tag='name' and value='name', or tag=False if each sensor has its own column."
    )
