"""Text as editors and spreadsheets save it, and as messages show it."""

import codecs
import re
from collections.abc import Iterable, Sequence

# UTF-32 comes first, because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "UTF-32"),
    (codecs.BOM_UTF32_BE, "UTF-32"),
    (codecs.BOM_UTF16_LE, "UTF-16"),
    (codecs.BOM_UTF16_BE, "UTF-16"),
    (codecs.BOM_UTF8, "UTF-8"),
)
_NEGATIVE = re.compile(r"-\d+(\.\d+)?(e[+-]\d+)?")


def decode(raw: bytes, expected: Iterable[str] = ()) -> tuple[str, str]:
    """A file's text, with plain line ends, and the name of its encoding.

    A legacy code page is not marked in the file. It is taken to be Windows-1252 unless another
    one spells the `expected` words. Raises `UnicodeError` if the bytes are not text.
    """
    encoding = _marked_encoding(raw)
    try:
        text = raw.decode(encoding or "UTF-8")
    except UnicodeDecodeError:
        if encoding not in (None, "UTF-8"):
            raise
        text, encoding = _decode_legacy(raw, expected)
    text = text.replace("\ufeff", "").rstrip("\0\x1a")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise UnicodeError(f"line {line} has a zero byte")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text, encoding or "UTF-8"


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Without a mark, UTF-16 still shows: every other byte of a digit or a line end is zero.
    even, odd = raw[:1000:2], raw[1:1000:2]
    for high, low, encoding in ((odd, even, "UTF-16-LE"), (even, odd, "UTF-16-BE")):
        if high.count(0) > len(high) / 2 > 5 * low.count(0):
            return encoding
    return None


def _decode_legacy(raw: bytes, expected: Iterable[str]) -> tuple[str, str]:
    text = raw.decode("UTF-8", errors="surrogateescape")
    stray_count = len(raw) - len(text.encode("UTF-8", errors="ignore"))
    if len(text) - len(text.encode("ascii", errors="ignore")) >= 2 * stray_count:
        # Mostly UTF-8, with something typed or pasted in from an older program.
        strays = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
        return text.translate(strays), "UTF-8 mixed with Windows-1252"
    encoding = _code_page(raw, [word.casefold() for word in expected if not word.isascii()])
    return raw.decode(encoding, errors="replace"), encoding


def _code_page(raw: bytes, words: list[str]) -> str:
    def spells_words(encoding: str) -> bool:
        text = raw[:100_000].decode(encoding, errors="replace").casefold()
        return all(word in text for word in words)

    if spells_words("Windows-1252"):
        return "Windows-1252"
    from charset_normalizer import from_bytes

    likely = [match.encoding for match in from_bytes(raw[:100_000])]
    # A table has too few letters for detection to be sure of listing the right one.
    common = ["cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gb18030", "mac_roman", "cp850"]
    return next(filter(spells_words, likely + common), "Windows-1252")


def counted(number: int, noun: str) -> str:
    """A number with its noun: "1 row", "1,200 rows"."""
    return f"{number:,} {noun}{'' if number == 1 or noun.endswith('s') else 's'}"


def listed(items: Sequence[object], most: int = 8) -> str:
    """The first few items, and how many more there are."""
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + more


def printable(text: str) -> str:
    """One line, with nothing that a terminal would take for a command."""
    return "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in text)


def csv_line(cells: Iterable[object]) -> str:
    """Return a line of CSV that a spreadsheet will not run, whichever separator it splits at."""
    return (
        ",".join(_quoted(as_cell_text(c)) if isinstance(c, str) else str(c) for c in cells) + "\n"
    )


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"' if set(text) & set(',;|\t"\r\n') else text


def as_cell_text(name: str) -> str:
    """A spreadsheet would run text that begins like a formula. Our reader drops the apostrophe."""
    is_formula = name.lstrip().startswith(("=", "+", "-", "@")) and not _NEGATIVE.fullmatch(name)
    return f"'{name}" if is_formula else name
