"""How large a log may be. Each limit is far above real logs, and is checked before the work."""

MAX_LINE = 2**20  # bytes; the most columns fit at 100 bytes each
MAX_COLUMNS = 10_000  # a whole plant's historian has a few thousand tags
MAX_UNPACKED = 10**9  # bytes out of a gzip or zip file; reading takes about three times as much
MAX_WORKBOOK = 4 * 10**8  # bytes of unpacked XML: about ten million cells
MAX_CELLS = 2 * 10**8  # of a table that is larger than its file: 1.6 GB as float64
MAX_HEAD = 5_000  # lines within which the table must begin


def check_lines(text: bytes) -> None:
    """Refuse a line that is too long, without visiting every line."""
    start = 0
    while len(text) - start > MAX_LINE:
        end = text.rfind(b"\n", start, start + MAX_LINE + 1)
        if end < 0:
            number = text.count(b"\n", 0, start) + 1
            raise ValueError(
                f"Line {number} is longer than the limit of {MAX_LINE:,} bytes. A log has one line "
                "for each time; check that the file has its line ends."
            )
        start = end + 1


def check_columns(count: int, what: str = "columns") -> None:
    """Refuse a table that is too wide."""
    if count > MAX_COLUMNS:
        raise ValueError(
            f"There are {count:,} {what}, and the limit is {MAX_COLUMNS:,}. Export fewer, with a "
            "column for each sensor and a row for each time."
        )


def check_cells(rows: int, columns: int, cure: str) -> None:
    """Refuse to build a table that is too large."""
    if rows * columns > MAX_CELLS:
        raise ValueError(
            f"The table would have {rows:,} rows of {columns:,} columns, and the limit is "
            f"{MAX_CELLS:,} cells. {cure}"
        )


def check_unpacked(size: int, limit: int, cure: str) -> None:
    """Refuse an archive that holds too much."""
    if size > limit:
        raise ValueError(f"It unpacks to more than the limit of {limit / 1e6:,.0f} MB. {cure}")
