"""Refusing a fit that the machine cannot hold."""

import os

import numpy as np

FIT_MATRICES = 30  # that a fit from data holds at once: one for each piece of the log, and a few


def require_memory(width: int, copies: int, purpose: str) -> None:
    """Refuse at once if `copies` square matrices of `width` rows would not fit in memory."""
    try:
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):  # Windows cannot tell
        memory = 16 * 10**9
    if 8 * copies * width**2 > memory:
        raise ValueError(
            f"{purpose} stacks {width:,} values a window, whose matrices need about "
            f"{8e-9 * copies * width**2:,.0f} GB of memory. The limit for this machine's "
            f"{memory / 1e9:.0f} GB is {int(np.sqrt(memory / 8 / copies)):,} values."
        )
