"""The list of built-in models."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from rich.console import RenderableType

from nrfitcli.model.builtin.registry import BUILT_IN
from nrfitcli.physics.quantity import FINAL_KICK
from nrfitcli.present.console import table

_BRIEFLY = {"final_spin": "spin", "radiated_energy": "mass"}


def show_models() -> Iterator[RenderableType]:
    """Yield the table of built-in models."""
    rows = [
        [model["model"], _gives(model), model["description"], model["citation"]]
        for model in models_json()
    ]
    yield table(["model", "gives", "what it is", "cite"], rows, "lllr")


def models_json() -> list[dict[str, Any]]:
    """Return the built-in models as JSON."""
    models = {name: entry.load() for name, entry in BUILT_IN.items()}
    return [
        {
            "model": name,
            "quantities": [quantity.name for quantity in models[name].quantities],
            "kick": FINAL_KICK in models[name].offered,
            "description": entry.description,
            "citation": entry.citation,
        }
        for name, entry in BUILT_IN.items()
    ]


def _gives(model: dict[str, Any]) -> str:
    names = [_BRIEFLY.get(name, name) for name in model["quantities"]]
    return ", ".join(names + ["kick"] * model["kick"])
