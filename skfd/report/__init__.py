"""What a log comes to, in findings and as a page. Only the page needs matplotlib."""

from ._description import describe, readable, sensors_of
from ._findings import Findings, Readings
from ._stuck import habits, usual

__all__: list[str] = []
