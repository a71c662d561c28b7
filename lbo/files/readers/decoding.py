"""From bytes in any encoding to UTF-8, and how text is told from what is not."""

import codecs
import re

import numpy as np

from lbo.files.content import Bytes, Reading, Refusal

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_START = 4096
# Control characters, less white space and those that old exports leave: NUL, Ctrl-Z and escape.
_CONTROL = re.compile("[\x01-\x08\x0e-\x19\x1c-\x1e]")
# Random bytes have 9% of them.
_MOST_CONTROL = 0.02
# A header is too short for statistics, but its characters are common ones, which each of these
# code pages keeps in a range of its own. Korean's range lies within Chinese's, so it comes first.
_COMMON_CHARACTERS = {
    "cp949": rb"[\xb0-\xc8][\xa1-\xfe]",
    "gb18030": rb"[\xa1\xa3\xb0-\xd7][\xa1-\xfe]",
    "cp950": rb"[\xa1\xa4-\xc6][\x40-\x7e\xa1-\xfe]",
    "cp932": rb"[\x81-\x83\x88-\x98][\x40-\x7e\x80-\xfc]",
}
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")
_WIDE_ENCODINGS = ["utf_16", "utf_16_be", "utf_16_le", "utf_32", "utf_32_be", "utf_32_le"]


def is_text(data: Bytes, encoding: str | None = None) -> bool:
    """Whether the bytes are text in any encoding."""
    named_wide = encoding is not None and re.search("16|32", encoding) and "cp" not in encoding
    if named_wide or _wide_encoding(data):
        return True
    start = data[:_START].decode("latin-1")
    if "\0" in start:
        readable = data[:_START].decode(encoding="utf-8", errors="replace")[:-1]
        if ("\ufffd" in readable and encoding is None) or start.count("\0") > len(start) / 2:
            return False
    return len(_CONTROL.findall(start)) <= _MOST_CONTROL * len(start)


def as_utf8(data: Bytes, reading: Reading) -> Bytes:
    """Text without a byte-order mark, whose lines end in a line feed."""
    encoding = reading.options.encoding or _wide_encoding(data)
    if encoding is not None or np.frombuffer(data, np.uint8).max(initial=0) > 127:
        data = _decoded(data[:], encoding, reading).lstrip("\ufeff").encode(errors="replace")
    if data.find(b"\r") >= 0 and re.search(rb"\r(?!\n)", data):
        data = data[:].replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data


def _wide_encoding(data: Bytes) -> str | None:
    """UTF-16 or UTF-32, by its mark or by the zero in every other byte of digits."""
    for mark, encoding in _MARKS.items():
        if data[: len(mark)] == mark:
            return encoding
    start = data[:_START]
    for encoding, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        zeros = start[high::2].count(0)
        if zeros > len(start) / 4 and start[low::2].count(0) < zeros / 20:
            text = start.decode(encoding, errors="replace")
            return encoding if len(_CONTROL.findall(text)) <= _MOST_CONTROL * len(text) else None
    return None


def _decoded(data: bytes, encoding: str | None, reading: Reading) -> str:
    try:
        return data.decode(encoding or "utf-8")
    except LookupError:
        raise Refusal(f"Unknown encoding {encoding!r}. Try --encoding cp1252.") from None
    except UnicodeError as error:
        if encoding is not None:
            raise Refusal(f"The file is not {encoding}: {error}. Pass its --encoding.") from None
    text = data.decode(errors="surrogateescape")
    strays = _STRAY_BYTES.findall(text)
    if max(map(len, strays)) == 1 and len(re.findall(r"[^\0-\x7f]", text)) >= 2 * len(strays):
        reading.notes.append("A few bytes in the file are not UTF-8, and were read as cp1252.")
        return _STRAY_BYTES.sub(_from_cp1252, text)
    encoding = _code_page(data)
    reading.notes.append(
        f"The file is not UTF-8, and was read as {encoding}. If names look wrong, pass --encoding."
    )
    return data.decode(encoding, errors="replace")


def _from_cp1252(stray: re.Match[str]) -> str:
    return stray[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")


def _code_page(data: bytes) -> str:
    """Accents among Latin letters are too few to tell code pages apart; whole words are not."""
    words = b" ".join(re.findall(rb"[\x80-\xff][\x40-\xff]*", data)[:2000])
    for encoding, common in _COMMON_CHARACTERS.items():
        if re.search(common * 2, words) and re.sub(common, b"", words).isascii():
            return encoding
    if not re.search(rb"[\x80-\xff]{3}", words):
        return "cp1252"
    from charset_normalizer import from_bytes

    guess = from_bytes(words, cp_exclusion=_WIDE_ENCODINGS).best()
    return guess.encoding if guess else "cp1252"
