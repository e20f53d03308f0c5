"""XML as a tree that knows its lines, and which of its elements have been read."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NoReturn, TypeVar
from xml.parsers import expat

from lmmtool.base import limits
from lmmtool.base.errors import InputError, nearest
from lmmtool.base.files import decode

T = TypeVar("T")
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")
_DECLARATION = re.compile(r"\s*<\?xml\s[^>]*>")
_NOT_MARKUP = re.compile(rb"<(?:!--.*?(?:-->|\Z)|!\[CDATA\[.*?(?:]]>|\Z)|\?.*?(?:\?>|\Z))", re.DOTALL)


@dataclass(eq=False, slots=True)
class Element:
    """Asking for a child marks it as read, so whatever the readers do not know is left for `require_all_read`."""

    tag: str
    line: int
    attributes: dict[str, str] = field(default_factory=dict)
    text: str = ""
    children: list["Element"] = field(default_factory=list)
    is_read: bool = False
    taken: tuple[str, ...] = ()  # the attributes that have been read
    is_blank: bool = False  # nothing is written in it, which to ORE is the same as leaving it out

    def reject(self, cause: str, remedy: str) -> NoReturn:
        raise InputError(f"<{self.tag}> on line {self.line} {cause}. {remedy}.")

    def every(self, tag: str) -> list["Element"]:
        found = [child for child in self.children if child.tag == tag]
        for child in found:
            child.is_read = True
        return found

    def find(self, tag: str) -> "Element | None":
        found = self.every(tag)
        if len(found) > 1:
            found[1].reject(f"repeats the one on line {found[0].line}", "Remove one")
        return found[0] if found and not found[0].is_blank else None

    def need(self, tag: str) -> "Element":
        return self.find(tag) or self.reject(f"has no <{tag}>", "Add it")

    def items(self, plural: str, tag: str) -> list["Element"]:
        group = self.find(plural)
        return group.every(tag) if group else []

    def text_of(self, tag: str, default: str = "") -> str:
        return self.get(tag, lambda child: child.text, default)

    def within(self, *tags: str) -> Iterator["Element"]:
        """At any depth, and without marking them as read."""
        for child in self.children:
            yield from [child] if child.tag in tags and not child.is_blank else child.within(*tags)

    def get(self, tag: str, read: Callable[["Element"], T], default: T) -> T:
        child = self.find(tag)
        return read(child) if child else default

    def attribute(self, name: str) -> "Element | None":
        """As an element, so that the same readers serve both."""
        self.taken += (name,)
        text = self.attributes.get(name, "").strip()
        return Element(f"{self.tag} {name}", self.line, text=text) if text else None

    def choice(self, meanings: Mapping[str, T]) -> T:
        if self.text not in meanings:
            self.refuse_value("which is not supported", nearest(self.text, meanings))
        return meanings[self.text]

    def refuse_value(self, cause: str, remedy: str) -> NoReturn:
        ending = "" if remedy.endswith((".", "?")) else "."
        raise InputError(f"<{self.tag}> on line {self.line} is '{self.text[:60]}', {cause}. {remedy}{ending}")

    def ignore(self, *tags: str) -> None:
        """These children cannot change the price, whatever they hold."""
        self.children = [child for child in self.children if child.tag not in tags]

    def unread(self, *idle: str) -> list[str]:
        """The children that nothing has asked for, but for those that change nothing."""
        return [each.tag for each in self.children if not (each.is_read or each.is_blank or each.tag in idle)]

    def require_all_read(self) -> None:
        remedy = "Remove it if it does not, or book the trade under `products`"
        for name in (name for name, text in self.attributes.items() if text.strip() and name not in self.taken):
            self.reject(f"has the attribute {name}, which is not supported and may change the price", remedy)
        for child in (child for child in self.children if not child.is_blank):
            if not child.is_read:
                child.reject(f"is not supported in <{self.tag}>, and may change the price", remedy)
            if child.text and child.children:
                child.reject("holds both text and elements", "Remove the stray text")
            child.require_all_read()


def _text(data: bytes, name: str) -> str:
    text = None
    if (declared := _DECLARED.match(data)) and not declared[1].lower().startswith(b"utf"):
        with suppress(LookupError, ValueError):
            text = data.decode(declared[1].decode())
    text = decode(data, name) if text is None else text
    # ORE allows blank lines before the declaration, which XML does not.
    head = _DECLARATION.match(text)
    return "\n" * head[0].count("\n") + text[head.end() :] if head else text


def _has_too_many_elements(xml: bytes) -> bool:
    """Counted in the bytes, because a tree of that size takes many seconds and over a gigabyte."""

    def is_over(markup: bytes) -> bool:
        return markup.count(b"<") - markup.count(b"</") > limits.TABLE_CELLS

    return is_over(xml) and is_over(_NOT_MARKUP.sub(b"", xml))


def root_of(data: bytes, name: str, root_tag: str) -> Element:
    """Namespaces are dropped."""
    xml = _text(data, name).encode("utf-8", "replace")
    if _has_too_many_elements(xml):
        raise InputError(f"{name} has more than the limit of {limits.TABLE_CELLS:,} elements. Split the file.")
    parser, document = expat.ParserCreate(), Element("", 0)
    stack: list[tuple[Element, list[str]]] = [(document, [])]

    def refuse(message: str) -> NoReturn:
        raise InputError(f"{name}, line {parser.CurrentLineNumber}: {message}")

    def start(tag: str, attributes: dict[str, str]) -> None:
        if len(stack) > limits.YAML_DEPTH:
            refuse(f"it nests deeper than the limit of {limits.YAML_DEPTH} levels. Check its closing tags.")
        if len(stack) == 2 and root_tag == "Portfolio" and len(stack[1][0].children) == limits.TRADES:
            refuse(f"it has more than the limit of {limits.TRADES:,} trades. Split the file.")
        kept = {key: text for key, text in attributes.items() if not key.startswith(("xmlns", "xsi:", "xml:"))}
        element = Element(tag.rpartition(":")[2], parser.CurrentLineNumber, kept)
        if len(stack) == 1 and element.tag != root_tag:
            refuse(f"it starts with <{element.tag}>, not <{root_tag}>. Name ORE's file of that.")
        stack[-1][0].children.append(element)
        stack.append((element, []))

    def end(_: str) -> None:
        element, pieces = stack.pop()
        element.text = "".join(pieces).strip()
        written = element.text or any(element.attributes.values())
        element.is_blank = not written and all(child.is_blank for child in element.children)

    def doctype(*_: object) -> None:
        refuse("it has a DOCTYPE, and entities are never expanded. Remove the DOCTYPE, and write their text out.")

    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler, parser.StartDoctypeDeclHandler = start, end, doctype
    parser.CharacterDataHandler = lambda text: stack[-1][1].append(text)
    try:
        parser.Parse(xml, True)
    except expat.ExpatError as error:
        inside = f" inside <{stack[-1][0].tag}> of line {stack[-1][0].line}" if len(stack) > 1 else ""
        raise InputError(
            f"{name}, line {error.lineno}: it is not well-formed XML: {expat.ErrorString(error.code)}{inside}. "
            "Correct it, or export the file again."
        ) from None
    return document.children[0]
