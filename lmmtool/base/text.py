"""Text from users' files, made safe to show."""

import re

# Control characters, line separators, and the marks that turn the direction of the text after them.
_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def visible(text: str) -> str:
    """With each control character as its escape, so that names that differ still do."""
    return _CONTROLS.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def printable(text: str) -> str:
    """Without control characters, which could steer a terminal."""
    return "".join(character if character.isprintable() else "?" for character in visible(text))
