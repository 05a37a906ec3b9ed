"""A user's names on a plot: shown as typed, in a font that has their letters."""

import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cache
from typing import Any

from matplotlib import font_manager, rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.text import Text


def write(texts: Iterable[Text], names: Iterable[Any], longest: int = 32) -> None:
    """Put names into texts, uninterpreted. Those that shortening makes alike get a number."""
    names = list(names)
    shown = [_shorten(name, longest) for name in names]
    for k, (text, name) in enumerate(zip(texts, shown, strict=True)):
        alike = {str(other) for other, short in zip(names, shown, strict=True) if short == name}
        fallbacks = sorted({family for letter in name if (family := _family(letter))})
        text.set(
            text=name if len(alike) == 1 else f"{name} ({k + 1})",
            parse_math=False,
            usetex=False,
            fontfamily=[*rcParams["font.family"], *fallbacks],
        )


def name_ticks(axis: Axis, names: Iterable[Any], at: Any = None, **style: Any) -> None:
    """Put a named tick at 0, 1, 2, … or at the given places."""
    names = list(names)
    texts = [Text() for _ in names]
    write(texts, names)
    places = range(len(names)) if at is None else at
    axis.set_ticks(places, [text.get_text() for text in texts], **style)
    write([tick.label1 for tick in axis.get_major_ticks(len(names))], names)


def add_legend(ax: Axes, entries: Sequence[tuple[Artist, Any]]) -> None:
    """Add a legend beside the axes. The names go in afterwards, or "_x" would be left out."""
    legend = ax.legend(
        [artist for artist, _ in entries],
        ["-"] * len(entries),
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        fontsize="small",
        labelspacing=0.5 if len(entries) < 15 else 0.2,
        ncols=1 + len(entries) // 25,
    )
    write(legend.get_texts(), [name for _, name in entries], longest=44)


def _shorten(name: Any, longest: int) -> str:
    """One line of drawable letters. The middle goes, since tags differ at either end."""
    letters = [
        letter if _family(letter) is not None else ascii(letter)[1:-1]
        for letter in " ".join(str(name).split())
    ]
    widths = [2 if unicodedata.east_asian_width(s[0]) == "W" else len(s) for s in letters]
    if sum(widths) <= longest:
        return "".join(letters)
    keep = max(k for k in range(1, longest) if sum(widths[:k] + widths[-k:]) < longest)
    return "".join([*letters[:keep], "…", *letters[-keep:]])


@cache
def _family(letter: str) -> str | None:
    """An installed font family with this letter: "" for plain ASCII, None if there is none."""
    if letter.isascii():
        return "" if letter.isprintable() else None
    upright = [
        font
        for font in font_manager.fontManager.ttflist
        if font.style == "normal" and font.weight == 400 and "Last Resort" not in font.name
    ]
    for font in sorted(upright, key=lambda font: (font.name != "DejaVu Sans", font.name)):
        with suppress(OSError, RuntimeError):  # matplotlib's list outlives uninstalled fonts
            if font_manager.get_font(font.fname).get_char_index(ord(letter)):
                return font.name
    return None
