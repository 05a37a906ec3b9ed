"""The `skfd` command. See docs/command.md."""

from ._main import main

__all__ = ["main"]
