"""What a single cell or column name looks like."""

import re
import unicodedata

CLOCK = r"\d+:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[AaPp]\.?[Mm]\.?)?"
_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)"
    r"|\d\d?\.?[-/ ]?[^\W\d]{3,9}\.?[-/ ]?(?:\d{4}|\d\d)|[^\W\d]{3,9}\.? \d\d?,? \d{4}"
)
_WEEKDAY = r"(?:(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)[a-z]*,? )?"
_TIME_OF_DAY = (
    r"\d\d?[:.]\d\d(?:[:.]\d\d(?:[.,]\d+)?)?(?:\s?[AaPp]\.?[Mm]\.?)?"
    r"(?: ?[A-Z]{1,5})?(?: ?[-+]\d\d?:?(?:\d\d)?)?"
)
#: Captures the date, and the time of day with its zone.
STAMP = re.compile(rf"{_WEEKDAY}({_DATE})(?:[ T_,]+({_TIME_OF_DAY}))?")
DURATION = re.compile(rf"(?:\d+ days?,? )?{CLOCK}")
NUMBER = re.compile(
    r"[-+−(]?[.,]?\d+(?:[.,'’\s]\d{3}(?!\d))*(?:,\d+|\.\d*)?(?:[eEdD][-+−]?\d+)?[-)]?"
)
STATUS = re.compile(
    r"bad\b.*|.*time ?out|.*out ?(of )?(range|serv\w*)|(over|under) ?(range|flow)|n/?a|nan|null"
    r"|#.*|-+|\?+|err(or)?|no (data|sample|result)|(comm|calc|i/o) ?(fail\w*|error)|shutdown"
    r"|not connect\w*|configure|pt created|intf shut|invalid|offline|missing",
    re.IGNORECASE,
)
TIME_NAME = re.compile(
    r"(?:(?:elapsed|relative|rel|sample|local|utc|unix|epoch)[ _]?)?"
    r"(?:t|time|time[ _]?stamp|date|date[ _/]?time|elapsed|epoch|zeit|uhrzeit|datum|temps|tiempo"
    r"|(?P<word>seconds|secs|millis|milliseconds|minutes|hours))"
    r"(?:\s*[(\[]\s*(?P<bracketed>.*?)\s*[)\]]|(?:[ _/]+|_in_| in )"
    r"(?P<suffix>[mnuµ]?s|secs?|seconds|min|minutes|h|hours|d|days|utc))?",
    re.IGNORECASE,
)
_UNIT = (
    r"[kMmµμunchd]?(?:m|s|g|V|A|W|Wh|Pa|Hz|N|Nm|J|[lL]|T|bar[ga]?|mol|Ω)|(?:°|deg ?)?[CFK]|°|deg|%"
    r"|rad|rpm|min|h|hr|d|t|sec|psi[ga]?|ppm|pH|ft|in|lb|gal|gpm|1"
)
UNIT = re.compile(rf"[(\[].*[)\]]|-|(?i:units?:?)|(?:{_UNIT})(?:\^?[23²³]|[/·*](?:{_UNIT}))*")
_INVISIBLE = re.compile(r"\x1b\[[\d;]*m|[\x00\u200b\ufeff]")


def clean(cell: object) -> str:
    """A cell's text, without padding, invisible characters or decomposed accents."""
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", str(cell))).strip()


def kind_of(cell: str) -> str:
    """One of "number", "time", "text" and "" for a cleaned cell."""
    if STAMP.fullmatch(cell) or DURATION.fullmatch(cell):
        return "time"
    return "number" if NUMBER.fullmatch(cell) else "text" if cell else ""
