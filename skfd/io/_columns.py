"""Sorting a table's columns into readings, the label, and text to drop."""

import re
import unicodedata

import numpy as np
import pandas as pd

from ._cells import STATUS, clean, kind_of
from ._notes import Notes, few
from ._numbers import NumberReader

_LABEL = re.compile(r"(?i)labels?|class|fault([ _]?(class|type|name))?|target|y|anomaly|condition")
LABEL_NAMES = ("label", "fault", "fault label", "fault_label")
_HEALTHY = {"normal", "ok", "healthy", "no fault"}


def convert_columns(
    table: pd.DataFrame, numbers: NumberReader, label: str | bool | None, notes: Notes
) -> pd.DataFrame:
    """The readings as floats and the label as text, in the file's order."""
    kept, text = {}, []
    for name, column in table.items():
        if column.dtype.kind in "mM":
            notes.dropped_columns[name] = "time"
        elif name.casefold() in LABEL_NAMES and column.isna().all():
            notes.dropped_columns[name] = "empty"
        elif (name == label and _has_words(name, column, numbers)) or (
            values := numbers.readings(name, column)
        ) is None:
            text.append(name)
        else:
            kept[name] = values
    if not kept:
        raise ValueError(
            f"No column holds readings; there are {few(table.columns) or 'only times'}. Check "
            "the delimiter (delimiter=';') and the line of column names (header=1)."
        )
    if label is None:
        label = _find_label(table[text], notes)
    notes.label = label if isinstance(label, str) and label not in notes.dropped_columns else None
    for name in text:
        if name == label:
            kept[name] = _labels(table[name], notes)
        else:
            notes.dropped_columns[name] = "text"
    ordered = {name: kept[name] for name in table.columns if name in kept}
    return pd.DataFrame(ordered, index=table.index, copy=False)


def named_label(table: pd.DataFrame, numbers: NumberReader) -> str | None:
    """The one column whose name says that it is the label, if it holds words."""
    named = [name for name in table.columns if name.casefold() in LABEL_NAMES]
    worded = [name for name in named if _has_words(name, table[name], numbers)]
    return worded[0] if len(worded) == 1 else None


def _has_words(name: str, column: pd.Series, numbers: NumberReader) -> bool:
    distinct = column.dropna().drop_duplicates()
    return bool(numbers.parse(name, distinct)[1])


def _find_label(text: pd.DataFrame, notes: Notes) -> str | None:
    """The one text column that is named like a label, has a healthy class, or has classes."""
    classes = {}
    for name, column in text.items():
        if len(distinct := column.dropna().unique()) <= 100:
            words = {_key(clean(cell)) for cell in distinct}
            quality = all(word == "good" or STATUS.fullmatch(word) for word in words)
            if not quality and not any(kind_of(word) == "time" for word in words):
                classes[name] = words
    for candidates in (
        [name for name in classes if _LABEL.fullmatch(name)],
        [name for name, words in classes.items() if words & _HEALTHY],
        [name for name, words in classes.items() if 1 < len(words) <= len(text) / 2],
    ):
        if len(candidates) == 1:
            return candidates[0]
        if candidates:
            notes.warn(f"any of {few(candidates)} may be the label: pass label={candidates[0]!r}")
            break
    return None


def _key(word: str) -> str:
    return unicodedata.normalize("NFKC", word).casefold().rstrip(".")


def _labels(column: pd.Series, notes: Notes) -> np.ndarray:
    """The labels as text, each in its most frequent spelling."""
    codes, distinct = pd.factorize(column)
    words = [clean(f"{cell:g}" if isinstance(cell, float) else cell) for cell in distinct]
    usual: dict[str, str] = {}
    for position in np.argsort(-np.bincount(codes + 1)[1:], kind="stable"):
        word = words[position]
        if (spelling := usual.setdefault(_key(word), word)) != word:
            notes.warn(f"the label {word!r} was read as {spelling!r}")
    return np.array([*(usual[_key(word)] or np.nan for word in words), np.nan], dtype=object)[codes]
