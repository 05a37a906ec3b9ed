"""A short cut for large files with status words among their numbers.

One "Bad" makes pandas return a whole column as Python strings, which are slow to convert. So pandas
is told to read such words as NaN, and they are counted in the raw text.
"""

import re
from collections import Counter
from collections.abc import Collection

from ._cells import STATUS

_LARGE = 1_000_000  # bytes
_PLACES = 101  # that are sampled; a prime, so as not to fall in step with a daily pattern


def count_status_words(
    data: bytes, start: int, delimiter: str, spared: Collection[str]
) -> Counter[tuple[int, str]]:
    """Count, by column, the status words that a sample of the text after `start` shows."""
    counts: Counter[tuple[int, str]] = Counter()
    if len(data) < _LARGE or delimiter == " " or data.find(b'"', start) >= 0:
        return counts
    mark = delimiter.encode()
    places = range(start, len(data), 1 + len(data) // _PLACES)
    lines = (line for at in places for line in data[at : at + 10_000].split(b"\n")[1:-1])
    cells = re.findall(
        rb"%b([A-Za-z#][^%b\n]*)" % (re.escape(mark), re.escape(mark)), b"\n".join(lines)
    )
    for word in sorted(set(cells)):
        text = word.decode()
        if not STATUS.fullmatch(text) or text.casefold() in spared:
            continue
        for found in re.compile(re.escape(word)).finditer(data, start):
            at, end = found.span()
            before = data[data.rfind(b"\n", 0, at) + 1 : at]
            if before.endswith(mark) and data[end : end + 1] in (mark, b"\n", b""):
                counts[before.count(mark), text] += 1
    return counts
