"""Sorting a table's columns into readings, the label, and text to drop."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ._cells import COMMENT_NAME, STATUS, clean, kind_of
from ._notes import Notes, few
from ._numbers import NumberReader

_LABEL = re.compile(r"(?i)labels?|class|fault([ _]?(class|type|name))?|target|y|anomaly|condition")
LABEL_NAMES = ("label", "fault", "fault label", "fault_label")
_HEALTHY = {"normal", "ok", "healthy", "no fault"}
_MOST_CLASSES = 100
GUESSED_LABEL = "took the column"  # how the warning begins


def convert_columns(
    table: pd.DataFrame, numbers: NumberReader, label: str | bool | None, notes: Notes
) -> pd.DataFrame:
    """The readings as floats and the label as text, in the file's order."""
    kept, text = {}, []
    for name, column in table.items():
        if column.dtype.kind in "mM":
            notes.dropped_columns[name] = "time"
        elif (
            name.casefold() in LABEL_NAMES or COMMENT_NAME.fullmatch(name)
        ) and column.isna().all():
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
    same = {name for name, column in table.items() if _is_unchanged(column, kept.get(name))}
    if len(same) == table.shape[1]:
        return table  # its values may lie in one array, which a fit then need not copy
    # pandas lends a column's values read-only, so one that is unchanged is passed on whole.
    ordered = {name: table[name] if name in same else kept[name] for name in table if name in kept}
    return pd.DataFrame(ordered, index=table.index, copy=False)


def _is_unchanged(column: pd.Series, values: Any) -> bool:
    return column.dtype == np.float64 and np.may_share_memory(column.to_numpy(), values)


def named_label(table: pd.DataFrame, numbers: NumberReader) -> str | None:
    """The one column whose name says that it is the label, if it holds words."""
    named = [name for name in table.columns if name.casefold() in LABEL_NAMES]
    worded = [name for name in named if _has_words(name, table[name], numbers)]
    return worded[0] if len(worded) == 1 else None


def _has_words(name: str, column: pd.Series, numbers: NumberReader) -> bool:
    distinct = column.dropna().drop_duplicates()
    return bool(numbers.parse(name, distinct)[1])


def is_label_like(name: str, words: Iterable[object]) -> bool:
    """Whether a text column is named like a label, or has a healthy class."""
    named = _LABEL.fullmatch(name) or name.casefold() in LABEL_NAMES
    return bool(named or _HEALTHY & {_key(clean(word)) for word in words})


def is_quality(words: Iterable[object]) -> bool:
    """Whether a text column only says how good the readings are."""
    keys = (_key(clean(word)) for word in words)
    return all(re.match(r"(good|uncertain)", key) or STATUS.fullmatch(key) for key in keys)


def _find_label(text: pd.DataFrame, notes: Notes) -> str | None:
    """The one text column that is named like a label, has a healthy class, or has classes."""
    classes = {}
    for name, column in text.items():
        distinct = column.dropna().unique()
        if len(distinct) <= _MOST_CLASSES and not COMMENT_NAME.fullmatch(name):
            words = {_key(clean(cell)) for cell in distinct}
            if not is_quality(words) and not any(kind_of(word) == "time" for word in words):
                classes[name] = words
    named = [name for name in classes if _LABEL.fullmatch(name)]
    candidates = (
        named
        or [name for name, words in classes.items() if words & _HEALTHY]
        or [name for name, words in classes.items() if 1 < len(words) <= len(text) / 2]
    )
    if len(candidates) > 1:
        notes.warn(f"any of {few(candidates)} may be the label: pass label={candidates[0]!r}")
    elif candidates and not named:
        notes.warn(
            f"{GUESSED_LABEL} {candidates[0]!r} ({few(text[candidates[0]].dropna().unique())}) as "
            f"the label: pass label={candidates[0]!r} if it is, or else label=False"
        )
    return candidates[0] if len(candidates) == 1 else None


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
