"""What a log comes to, in findings and as a page. Only the page needs matplotlib and Jinja2."""

from ._description import describe, hardly_watched, readable, sensors_of
from ._findings import Findings, Readings, Rules
from ._known import tell_known
from ._report import Report, make_report

__all__ = ["make_report"]
