"""The record of what reading did to a log."""

from collections.abc import Iterable
from dataclasses import dataclass, field


class AmbiguousError(ValueError):
    """The log can be read in two ways, and only an option can say which."""


@dataclass
class Notes:
    """Becomes ``frame.attrs``, so it holds only what JSON can. See docs/reading.md."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    time: list[str] = field(default_factory=list)
    label: str | None = None
    units: dict[str, str] = field(default_factory=dict)
    skipped_lines: list[str] = field(default_factory=list)
    status_text: dict[str, dict[str, int]] = field(default_factory=dict)
    sentinels: dict[str, int] = field(default_factory=dict)
    dropped_columns: dict[str, str] = field(default_factory=dict)
    dropped_rows: int = 0
    repeated_times: int = 0
    reversed: bool = False
    sorted: bool = False
    resampled: str | None = None
    warnings: list[str] = field(default_factory=list)
    overloads: dict[str, int] = field(default_factory=dict)
    dayfirst: bool | None = None
    time_unit: str | None = None
    tag: list[str] = field(default_factory=list)
    value: str | None = None

    def warn(self, loss: str) -> None:
        """Add a clause to the one warning."""
        if loss not in self.warnings:
            self.warnings.append(loss)

    def count_status(self, column: str, text: str, count: int) -> None:
        """Record cells that became NaN."""
        counts = self.status_text.setdefault(column, {})
        if len(counts) >= 20 and text not in counts:
            text = "(other)"
        counts[text] = counts.get(text, 0) + int(count)

    def close(self) -> None:
        """Sum up the losses that were counted column by column."""
        if self.status_text:
            cells = sum(sum(counts.values()) for counts in self.status_text.values())
            texts = dict.fromkeys(text for counts in self.status_text.values() for text in counts)
            self.warn(f"{cells} cells of text ({few(texts)}) in {few(self.status_text)} became NaN")
        if self.overloads:
            cells = sum(self.overloads.values())
            self.warn(
                f"{cells} overload codes (9.9E+37 or alike) in {few(self.overloads)} became NaN"
            )
        if self.dropped_columns:
            self.warn(f"dropped the columns {few(self.dropped_columns)}")


def few(items: Iterable[object], limit: int = 3) -> str:
    """The first items, for a message."""
    shown = [repr(item[:60] if isinstance(item, str) else item) for item in items]
    return ", ".join(shown[:limit]) + (f" and {len(shown) - limit} more" if shown[limit:] else "")
