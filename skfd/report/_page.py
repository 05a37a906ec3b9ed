"""The report as one HTML page that needs no other file."""

import base64
from collections.abc import Callable, Iterable, Iterator, Sequence
from html import escape
from importlib import resources

from .._version import __version__
from .._words import count, duration, listed, moment, share
from ._description import describe, readable
from ._figures import contributions, readings, statistic
from ._findings import Event, Findings

_MAX_EVENTS = 50
_MAX_COLUMNS = 20
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def render(findings: Findings, log_name: str, model_name: str) -> str:
    """The page. All text reaches it through `_tag`, `_table` or `_figure`, which escape it."""
    index, verdict = findings.decisions.index, findings.verdict
    span = f"{moment(index.min())} to {moment(index.max())}"
    style = resources.files(__package__).joinpath("report.css").read_text(encoding="utf-8")
    model = {"file": model_name, **readable(describe(findings.detector))}
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        _tag("title", f"{log_name}: {verdict.headline}"),
        f"<style>\n{style}</style>\n</head>\n<body>",
        f'<header id="verdict" class="{verdict.status}">',
        _tag("h1", verdict.headline),
        *(_tag("p", detail) for detail in verdict.details),
        _tag("small", f"{log_name}, {span}"),
        "</header>",
        *_section("events", "Events", _events(findings)),
        *_section("timeline", "Over time", _timeline(findings)),
        *_section("sensors", "Leading sensors", _sensors(findings)),
        *_section("quality", "Data quality", _quality(findings)),
        *_section("model", "Model", ["<dl>", *_definitions(model), "</dl>"]),
        _tag("footer", f"Made by skfd {__version__}"),
        "</body>\n</html>\n",
    ]
    return "\n".join(lines)


def _events(findings: Findings) -> Iterator[str]:
    shown = {id(event) for event in findings.ranked[:_MAX_EVENTS]}
    if shown:
        rows = [_event(findings, event) for event in findings.events if id(event) in shown]
        yield _table(list(rows[0]), [list(row.values()) for row in rows])
    if len(findings.events) > len(shown):
        yield _tag("p", f"These are the {len(shown)} gravest of {len(findings.events):,} events.")
    rule = f"An event is a stretch of at least {count(findings.min_alarms, 'alarm')}"
    rule += f", or one that reaches {findings.min_peak:g} times the threshold"
    text = f"{rule}." if shown else f"None. {rule}."
    if shown:
        text += " Its level is the test statistic, as a multiple of the alarm threshold."
    if findings.scattered:
        text += f" Shorter stretches hold {count(findings.scattered, 'alarm')}."
    yield _tag("p", text)


def _event(findings: Findings, event: Event) -> dict[str, str]:
    labels = {"Looks like": ", then ".join(map(str, event.labels))}
    return {
        "Start": moment(event.start),
        "End": moment(event.end) + (" (still on)" if event.ongoing else ""),
        "Length": duration(event.length),
        "Alarms": f"{event.alarms:,}",
        "Level": f"{_times(event.level)}, peak {_times(event.peak)}",
        **(labels if findings.names_faults else {}),
        "Leading sensors": listed(event.sensors),
    }


def _times(ratio: float) -> str:
    return f"{ratio:.1f}×" if ratio < 10 else f"{ratio:,.0f}×" if ratio < 1e6 else "over a million×"


def _timeline(findings: Findings) -> Iterator[str]:
    yield _figure(
        statistic,
        findings,
        "How far the readings are from healthy behaviour. A row above the dashed line is an alarm.",
    )


def _sensors(findings: Findings) -> Iterator[str]:
    if findings.events or findings.verdict.status == "doubtful":
        yield _figure(
            contributions,
            findings,
            "The sensors that disagree most with the others during the alarms. They show where to "
            "look, which need not be the cause: sensors that move together share the blame.",
        )
    else:
        yield _tag("p", "There is no event to explain.")
    if findings.suspects:
        caption = "Readings of the sensors to check. Events are shaded, and stuck readings are red."
        yield _figure(readings, findings, caption)


def _quality(findings: Findings) -> Iterator[str]:
    text = f"{findings.decided:,} of {count(findings.rows, 'row')} were checked."
    if findings.decided < findings.rows:
        text += " The others come just after the start or a gap, or lack too many readings."
    yield _tag("p", text)
    for note in findings.log.notes:
        yield _tag("p", f"The log{' ' if note.startswith(('has ', 'lacks ')) else ': '}{note}")
    quality = findings.quality
    holes = [(name, share(facts["missing"])) for name, facts in quality.items() if facts["missing"]]
    if holes:
        yield _table(["Sensor", "Readings missing"], holes[:_MAX_COLUMNS])
    if rest := [name for name, _ in holes[_MAX_COLUMNS:]]:
        yield _tag("p", f"Readings are also missing from {listed(rest, _MAX_COLUMNS)}.")
    if not holes:
        yield _tag("p", "No reading is missing.")
    if findings.stuck:
        yield _tag("p", f"Stopped changing, so perhaps stuck: {findings.tell_stuck(_MAX_COLUMNS)}.")
    if constant := [name for name, facts in quality.items() if facts["constant"]]:
        yield _tag("p", f"Never changed: {listed(constant, _MAX_COLUMNS)}.")


def _definitions(fields: dict[str, object]) -> list[str]:
    return [_tag("dt", name) + _tag("dd", value) for name, value in fields.items() if value]


def _section(name: str, title: str, parts: Iterable[str]) -> list[str]:
    return [f'<section id="{name}">', _tag("h2", title), *parts, "</section>"]


def _tag(name: str, text: object) -> str:
    return f"<{name}>{escape(str(text))}</{name}>"


def _table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Each cell carries its heading, for narrow screens to show beside it."""
    lines = [
        "".join(
            f'<td data-head="{escape(head)}">{escape(cell)}</td>'
            for head, cell in zip(heads, row, strict=True)
        )
        for row in rows
    ]
    head = "".join(_tag("th", head) for head in heads)
    body = "".join(f"<tr>{line}</tr>\n" for line in lines)
    kind = "wide" if len(heads) > 2 else "slim"
    return f'<table class="{kind}"><thead><tr>{head}</tr></thead>\n<tbody>{body}</tbody></table>'


def _figure(draw: Callable[[Findings, float], bytes], findings: Findings, caption: str) -> str:
    """Drawn twice, so that its text is readable on a phone too."""
    wide, narrow = (
        f"data:image/png;base64,{base64.b64encode(draw(findings, inches)).decode()}"
        for inches in (10, 4.6)
    )
    return (
        f'<figure><picture><source media="(max-width: 640px)" srcset="{narrow}">'
        f'<img src="{wide}" alt="{escape(caption)}"></picture>'
        f"{_tag('figcaption', caption)}</figure>"
    )
