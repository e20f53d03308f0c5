"""Text from users' files, made safe to show."""


def printable(text: str) -> str:
    """Without control characters, which could steer a terminal."""
    return "".join(character if character.isprintable() else "?" for character in text)
