"""A file's bytes and text, whatever its compression and encoding, within a size limit."""

import codecs
import gzip
import os
import zlib
from itertools import pairwise
from pathlib import Path

from quasiopt._extras import needs_extra
from quasiopt.framework.errors import InputError

PathLike = str | os.PathLike[str]
MOST_BYTES = 256 * 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def too_large(what: str = "the file") -> InputError:
    return InputError(f"{what} is larger than the limit of {MOST_BYTES // 2**20} MB")


def read_bytes(path: PathLike) -> bytes:
    """The content, decompressed if it is gzip."""
    try:
        if Path(path).stat().st_size > MOST_BYTES:
            raise too_large()
        with open(path, "rb") as file:
            packed = file.peek(2)[:2] == b"\x1f\x8b"
            content = (gzip.GzipFile(fileobj=file) if packed else file).read(MOST_BYTES + 1)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"the gzip data is truncated or damaged ({error})") from None
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}") from error
    if len(content) > MOST_BYTES:
        raise too_large("the decompressed file")
    if not content.strip():
        raise InputError("the file is empty")
    return content


def decoded(content: bytes, encoding: str | None = None) -> tuple[str, str]:
    """The text, with "\\n" for every kind of line end, and the name of its encoding."""
    encoding = encoding or _encoding(content)
    try:
        text = content.decode(encoding)
    except (UnicodeError, LookupError) as error:
        raise InputError(f"the file is not {encoding} text ({error})") from None
    if "\0" in text:
        raise InputError("the file is not text")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n"), encoding


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:4096]
    if head.count(0) > len(head) / 4:  # mostly ASCII, in two bytes
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        content.decode()
    except UnicodeDecodeError:
        return _legacy_encoding(content)
    return "utf-8"


def _legacy_encoding(content: bytes) -> str:
    """Western text has lone accented letters; runs of high bytes mean another script."""
    lines = [line for line in content[: 2**20].splitlines() if not line.isascii()][:200]
    sample = b"\n".join(lines)
    high = [byte > 127 for byte in sample]
    if sum(a and b for a, b in pairwise(high)) > 0.3 * sum(high):
        with needs_extra("app"):
            from charset_normalizer import from_bytes
        candidates = ["gb18030", "cp932", "big5", "cp949", "cp1251", "cp1253"]
        if guess := from_bytes(sample, cp_isolation=candidates).best():
            return guess.encoding
    return "latin-1" if any(byte in content for byte in b"\x81\x8d\x8f\x90\x9d") else "cp1252"
