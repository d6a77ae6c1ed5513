"""The one place where a user's text file is decoded."""

import codecs
from pathlib import Path

from securepf.errors import InputError


def read_text(path: Path) -> str:
    """The file's text, whatever editor saved it.

    All that is read from these files is ASCII, so a legacy code page can only touch comments and
    names, and its bytes may safely be replaced.
    """
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = data.decode("utf-16" if utf16 else "utf-8-sig", errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file; save it as UTF-8")
    return text
