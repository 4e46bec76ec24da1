"""What limbwise raises and warns of."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A fault in the user's input. The message is one line that names the file, the place and the cause."""


class LimbwiseWarning(UserWarning):
    """Something that the user should know, but that does not stop the run."""


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest choice, or else all of them."""
    by_lower = {choice.lower(): choice for choice in choices}
    nearest = get_close_matches(word.lower(), by_lower, n=1)
    return (
        f"did you mean {by_lower[nearest[0]]!r}?"
        if nearest
        else f"choose from {', '.join(by_lower.values())}"
    )
