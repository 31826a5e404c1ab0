"""The error that users see, and the phrases it is built from."""

import difflib
from collections.abc import Iterable


class BciError(Exception):
    """Bad input or a missing resource. The message names the cause and the remedy."""


def listing(names: Iterable[object], *, most: int = 70) -> str:
    """Join names for a message, counting those that do not fit."""
    words = [str(name) for name in names]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest if words else "none"


def unknown(kind: str, name: str, known: Iterable[str]) -> BciError:
    """The error for a name that does not exist, with the nearest one that does."""
    choices = sorted(known)
    nearest = difflib.get_close_matches(name, choices, n=1) or difflib.get_close_matches(
        name.lower(), choices, n=1
    )
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return BciError(f"Unknown {kind} {name!r}.{hint} Choose from: {listing(choices)}.")
