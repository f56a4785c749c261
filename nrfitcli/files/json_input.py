"""Parsing JSON that may be damaged, hand-edited or absurdly nested."""

from __future__ import annotations

import json
from typing import Any, NoReturn

from nrfitcli.errors import InputError
from nrfitcli.files.limits import MAX_JSON_DEPTH


def parse_json(text: str, name: str, *, allow_nan: bool = False) -> Any:
    """Return the value of a JSON text. Bare NaN and Infinity are refused unless allowed."""

    def refuse(token: str) -> NoReturn:
        raise InputError(f"{name} holds {token}, which is not valid JSON. Write a number or null.")

    try:
        document = json.loads(text, parse_constant=float if allow_nan else refuse)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(
            f"{name}, line {error.lineno}, column {error.colno}: not valid JSON "
            f"({error.msg.removesuffix(' at')}). The file may be damaged or cut short."
        ) from error
    except ValueError as error:
        raise InputError(f"{name} holds a number with thousands of digits.") from error
    except RecursionError:
        raise _too_deep(name) from None
    _require_shallow(document, name)
    return document


def _require_shallow(document: Any, name: str) -> None:
    level = [document] if isinstance(document, dict | list) else []
    for _ in range(MAX_JSON_DEPTH):
        level = [
            child
            for parent in level
            for child in (parent.values() if isinstance(parent, dict) else parent)
            if isinstance(child, (dict, list))
        ]
    if level:
        raise _too_deep(name)


def _too_deep(name: str) -> InputError:
    return InputError(
        f"{name} nests deeper than the limit of {MAX_JSON_DEPTH} levels. "
        "Check that it is the right file."
    )
