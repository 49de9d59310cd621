"""Connections and addresses as messages, names and records may show them."""

from __future__ import annotations

import re

_KEY = r"(?:password|passwd|pwd|secret|token|api_?key|access_key|signature|(?<=[?&])(?:sig|key))"
# A quoted value may have been cut short, so its closing mark is optional.
_VALUE = r"""'(?:\\.|[^'\\])*'?|"(?:\\.|[^"\\])*"?|\{(?:\}\}|[^}])*\}?|(?:\\.|\S)+"""
_SECRETS = [
    re.compile(pattern, re.IGNORECASE | re.DOTALL)
    for pattern in (
        rf"([?&][\w-]*{_KEY}=)[^&\s]*[^&\s']",  # in a URL's query
        r"(password=)X+ (?:\\.|[^'\\])*'(?![^\s:'])",  # GDAL hides only its first word
        rf"({_KEY}\s*=\s*)(?!\*\*\*)(?:{_VALUE})",  # in a connection
        rf"({_KEY}%3D)[^&\s]+",  # inside the address of a virtual layer
        r"(://[^\s/:@']*:)[^\s/]+(?=@)",  # before a URL's host
        r"(\b(?:OCI|ODBC|georaster):[^\s/@,]+/)[^\s@,]+",  # OCI:user/password@database
    )
]


def without_passwords(text: str) -> str:
    """Not QGIS's `removePassword`, which leaves all that follows a space in the password."""
    for secret in _SECRETS:
        text = secret.sub(r"\1***", text)
    return text
