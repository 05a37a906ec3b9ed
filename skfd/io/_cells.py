"""What a single cell or column name looks like."""

import re
import unicodedata
from collections.abc import Iterable

_SPELLINGS = (  # English, German, Dutch, French, Spanish and Italian, by their first letters
    "jan ene gen",
    "feb fév",
    "mar mär mrz mrt",
    "apr avr abr",
    "may mai mei mag",
    "jun juin giu",
    "jul juil lug",
    "aug aoû ago",
    "sep set",
    "oct okt ott",
    "nov",
    "dec dez déc dic",
)
MONTHS = {name: month for month, names in enumerate(_SPELLINGS, 1) for name in names.split()}
_MONTH = rf"(?i:{'|'.join(MONTHS)})[^\W\d]{{0,7}}\.?"
_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)|\d{4}年\d\d?月\d\d?日"
    r"|\d\d?\.?[-/ ]?[^\W\d]{3,9}\.?[-/ ]?(?:\d{4}|\d\d)|[^\W\d]{3,9}\.?[- ] ?\d\d?,?[- ]\d{4}"
    rf"|\d{{4}}[-/ ]{_MONTH}[-/ ]\d\d?"
)
YEARLESS = re.compile(rf"\d\d?[-/]\d\d?|\d\d?\.\d\d?\.?|{_MONTH} +\d\d?|\d\d?\.?[- ]{_MONTH}")
_WEEKDAY = r"(?:(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)[a-z]*,? )?"
_HALF = r"(?:\s?(?P<half>[AaPp])\.?[Mm]\.?)?"
_FRACTION = r"(?:(?P<point>[.,:])(?P<fraction>\d+))?"
_TIME_OF_DAY = (
    r"(?P<h>\d\d?)(?P<mark>:|\.(?=\d\d))(?P<m>\d\d?)"
    rf"(?:(?P=mark)(?P<s>\d\d?){_FRACTION})?{_HALF}"
    r"(?: ?(?P<zone>[A-Z]{1,5}))?(?: ?(?P<sign>[-+])(?P<zh>\d\d?):?(?P<zm>\d\d)?)?"
)
#: A date, with or without a time of day. A date without a year needs one, and may end in its year.
STAMP = re.compile(
    rf"{_WEEKDAY}(?:(?P<date>{_DATE})|(?P<day>{YEARLESS.pattern})(?= +\d\d?:))"
    rf"(?:(?:[ T_,]+| - |[-:](?=\d\d[:.]\d\d[:.]))(?P<clock>{_TIME_OF_DAY}))?"
    r"(?(day)(?: (?P<year>\d{4}))?)"
)
#: A time of day or a length of time.
CLOCK = re.compile(
    rf"(?:(?P<d>\d{{1,6}}) days?,? )?(?P<h>\d{{1,9}}):(?P<m>\d\d?)"
    rf"(?::(?P<s>\d\d?){_FRACTION})?{_HALF}"
)
#: Those that are nothing else: 1:2 can be a ratio, and 1:02:03:04 can begin with days.
DURATION = re.compile(rf"(?:\d+ days?,? )?\d+:(?:\d\d|\d\d?:\d\d?(?:[.,]\d+|:\d{{3}})?){_HALF}")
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
    r"_?(?:(?:elapsed|relative|rel|sample|local|utc|unix|epoch)[ _]?)?"
    r"(?:t|time|time[ _]?stamp|date|date[ _/]?time|elapsed|epoch|zeit|uhrzeit|datum|temps|tiempo"
    r"|tijd|x_value"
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
WITH_UNIT = re.compile(r"([-+]?[\d.,]+) ?([^\d.,].*)")
COMMENT_NAME = re.compile(r"(?i)(comment|note|remark|annotation)s?|kommentar|bemerkung(en)?")
LONGEST_VALUE = 400  # characters; float64 written out in full has 309 digits
_INVISIBLE = re.compile(r"\x1b\[[\d;]*m|[\x00\u200b\ufeff]")


def clean(cell: object) -> str:
    """A cell's text, without padding, invisible characters or decomposed accents."""
    text = str(cell)
    if text.isascii() and text.isprintable():
        return text.strip()
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).strip()


def kind_of(cell: str) -> str:
    """One of "number", "time", "text" and "" for a cleaned cell."""
    if len(cell) > LONGEST_VALUE:
        return "text"
    if STAMP.fullmatch(cell) or DURATION.fullmatch(cell):
        return "time"
    return "number" if NUMBER.fullmatch(cell) else "text" if cell else ""


def is_value(cell: str) -> bool:
    """Whether a cleaned cell is a number or a time."""
    return kind_of(cell) in ("number", "time")


def has_unit(cell: str) -> bool:
    """Whether a cleaned cell is a number with its unit, such as "1.5 bar"."""
    found = WITH_UNIT.fullmatch(cell[:LONGEST_VALUE])
    return bool(found and NUMBER.fullmatch(found[1]) and UNIT.fullmatch(found[2]))


def unique_names(names: Iterable[object]) -> list[str]:
    """Number the columns that have no name, and those that share one."""
    unique: dict[str, None] = {}
    copies: dict[str, int] = {}
    for position, given in enumerate(names, 1):
        name = base = clean(given) or f"column_{position}"
        while name in unique:
            copies[base] = copies.get(base, 1) + 1
            name = f"{base}_{copies[base]}"
        unique[name] = None
    return list(unique)


def is_unnamed(name: str) -> bool:
    """Whether `unique_names` made this name up."""
    return bool(re.fullmatch(r"column_\d+", name))


def machine_name(cell: object) -> str:
    """A machine's name as text, the same whether its number was read as 7, 07 or 7.0."""
    text = clean(cell)
    return str(int(float(text))) if re.fullmatch(r"\d{1,15}(\.0*)?", text) else text
