"""Reading XML that may come from anywhere, within fixed limits and with no entity expansion."""

import codecs
import json
import os
import re
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from svddp.model.support.aliases import (
    FilePath,
)
from svddp.model.support.errors import ModelError
from svddp.model.support.files import read_bounded

MAX_DEPTH, MAX_ELEMENTS = 200, 100_000
_DECLARED = re.compile(rb"\s*<\?xml[^>]{0,100}encoding\s*=\s*[\"']([\w.-]+)")


def read_xml(path: FilePath) -> Element:
    """The root element. Prefixes stay part of a tag, since robot files often declare none."""
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f"the path of a file is needed, not {path!r:.60}")
    if isinstance(path, str) and path.lstrip().startswith("<"):
        raise ModelError("the path of a file is needed, not XML text: save it to a file first")
    name = os.fspath(path)
    return _parsed(name, _decoded(name))


def _parsed(name: str, text: str) -> Element:
    # Editors leave blank lines before the declaration, where XML allows none.
    body = text.lstrip("\ufeff \t\r\n")
    skipped = text.count("\n", 0, len(text) - len(body))
    parser = expat.ParserCreate()
    builder = TreeBuilder()
    depth = count = 0

    def refuse(cause: str) -> ModelError:
        return ModelError(f"{name}: line {parser.CurrentLineNumber + skipped}: {cause}")

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth, count
        depth, count = depth + 1, count + 1
        if depth > MAX_DEPTH:
            raise refuse(f"elements are nested more than {MAX_DEPTH} deep")
        if count > MAX_ELEMENTS:
            raise refuse(f"the file has more than {MAX_ELEMENTS:,} elements")
        builder.start(tag, attributes)

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag)

    def doctype(_: str, system: str | None, public: str | None, has_definitions: int) -> None:
        if system or public or has_definitions:
            raise refuse("a DOCTYPE that can define entities is not read: remove it")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = builder.data
    parser.StartDoctypeDeclHandler = doctype
    parser.buffer_text = True
    try:
        parser.Parse(body, True)
    except expat.ExpatError as error:
        raise refuse(f"this is not valid XML: {expat.ErrorString(error.code)}") from None
    return builder.close()


def _decoded(name: str) -> str:
    """The text, by its byte-order mark, else by its declared encoding, else as UTF-8."""
    content = read_bounded(name)
    encoding: str = json.detect_encoding(content)
    declared = _DECLARED.match(content)
    # A declaration that reads as ASCII cannot be right about a wider encoding.
    if declared and not declared[1].lower().startswith((b"utf", b"unicode")):
        encoding = declared[1].decode()
    try:
        if codecs.lookup(encoding).name in ("punycode", "idna"):
            raise LookupError
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise ModelError(f"{name}: line {line} is not {encoding}; save the file as UTF-8") from None
    except (LookupError, UnicodeError):
        raise ModelError(f"{name}: the declared encoding {encoding!r} is unknown") from None
