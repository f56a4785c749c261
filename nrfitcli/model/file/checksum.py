"""The fit file's checksum, which survives any rewriting of the JSON that keeps its values.

Tools such as jq write 1.0 as 1. So the normal form of a document has whole numbers only under
the keys of counts. Version 1 hashes the document as it was written, which is that form.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from typing import Any

_CHECKED = ("provenance", "runs", "quantities")
_COUNTS = ("cells", "eta_power", "max_terms")
"""Besides the keys that start with ``n_``."""


def checksum(document: Mapping[str, Any]) -> str:
    """Return the checksum to write into `document`."""
    return _digest(document if document["version"] == 1 else _normal_form(json.dumps(document)))


def is_intact(document: Mapping[str, Any], text: str) -> bool:
    """Tell whether `document`, which was parsed from `text`, matches its checksum."""
    if document["checksum"] == _digest(document):
        return True
    normal = _normal_form(text)
    # From Python, an option such as a cut may have been given, and written, as a whole number.
    as_given = {**normal, "provenance": document["provenance"]}
    return any(document["checksum"] == _digest(form) for form in (normal, as_given))


def _digest(document: Mapping[str, Any]) -> str:
    content = [document.get(key) for key in _CHECKED]
    content += [document[key] for key in ("extensions", "precessing_runs") if key in document]
    canonical = json.dumps(content, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(canonical.encode()).hexdigest()


def _normal_form(text: str) -> Any:
    def whole(value: Any) -> Any:
        if isinstance(value, dict):  # an option that differs by quantity
            return {key: whole(item) for key, item in value.items()}
        if isinstance(value, list):
            return list(map(whole, value))
        return int(value) if isinstance(value, float) and value.is_integer() else value

    def with_counts(fields: dict[str, Any]) -> dict[str, Any]:
        counts = [key for key in fields if key.startswith("n_") or key in _COUNTS]
        return fields | {key: whole(fields[key]) for key in counts}

    return json.loads(text, parse_int=float, object_hook=with_counts)
