"""Reads text files in the encodings that people save, and words numbers for messages."""

import codecs
from pathlib import Path

from .errors import InputError, suggestion


def read_bytes(path: Path) -> bytes:
    """The content of a file that the user has named."""
    try:
        return path.read_bytes()
    except FileNotFoundError:
        nearby = sorted(
            p.name for p in path.parent.glob("*") if p.suffix.lower() == path.suffix.lower()
        )
        hint = suggestion(path.name, nearby[:20]) if nearby else "Check its name and folder."
        raise InputError(f"there is no file {path}. {hint}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {error}.") from None


def decode(data: bytes) -> str:
    """UTF-8, UTF-16, UTF-32 or Windows-1252 text, with plain line ends and no end-of-file mark."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings = ["utf-32"]
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif 4 * data[:400].count(0) > len(data[:400]):
        encodings = ["utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"]
    else:
        encodings = ["utf-8", "cp1252"]
    for encoding in encodings:
        try:
            text = data.decode(encoding).lstrip("\ufeff").rstrip("\x1a")
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise InputError("it is not text. Save it as plain text in UTF-8.")


def brief(value: float) -> str:
    """Two digits of it, for a message."""
    return f"{float(f'{value:.2g}'):g}"


def between(*corners: list[float]) -> str:
    """Where a box is, for a message."""
    low, high = (", ".join(f"{x:.4g}" for x in corner) for corner in corners)
    return f"at ({low})" if low == high else f"between ({low}) and ({high})"
