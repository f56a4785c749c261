"""Values and exact gradients of an expression."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from nrfitcli._types import Array
from nrfitcli.algebra.expression import FUNCTIONS, Expr, walk
from nrfitcli.algebra.program import CompiledLoop

Inputs = Mapping[str, Array | float]
"""A value for every symbol. A value for a named node takes the place of its body."""


def evaluate(root: Expr, inputs: Inputs) -> Array:
    """Return the value of `root`, in the broadcast shape of all the inputs."""
    return evaluate_all([root], inputs)[0]


def evaluate_all(roots: Sequence[Expr], inputs: Inputs) -> list[Array]:
    """Return the value of each of `roots`, computing what they share once."""
    values, zeros = _forward(walk(roots, inputs), inputs), np.zeros(_shape(inputs))
    return [values[root] + zeros for root in roots]


def differentiate(root: Expr, inputs: Inputs, names: Sequence[str]) -> tuple[Array, Array]:
    """Return the value of `root`, and its derivatives by `names` along a new last axis.

    This is the chain rule run backwards over the graph, so it is exact, and it costs
    about two evaluations however many names there are.
    """
    order = walk([root], inputs)
    values = _forward(order, inputs)
    column = {name: index for index, name in enumerate(names)}
    varying: set[Expr] = set()
    for node in order:
        if node.name in column or not varying.isdisjoint(node.args):
            varying.add(node)

    shape = _shape(inputs)
    gradient = np.zeros((len(names), *shape))
    adjoint: dict[Expr, Any] = {root: 1.0}
    for node in reversed(order):
        if node not in adjoint:
            continue
        seed = adjoint.pop(node)
        if node.name in column:
            gradient[column[node.name]] += seed
        elif node.name not in inputs:
            for index, arg in enumerate(node.args):
                if arg in varying:
                    adjoint[arg] = adjoint.get(arg, 0.0) + seed * _partial(node, index, values)
    return values[root] + np.zeros(shape), gradient.transpose(*range(1, gradient.ndim), 0)


def _shape(inputs: Inputs) -> tuple[int, ...]:
    shapes = {getattr(value, "shape", ()) for value in inputs.values()} - {()}
    return shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)


def _forward(order: Sequence[Expr], inputs: Inputs) -> dict[Expr, Any]:
    values: dict[Expr, Any] = {}
    for node in order:
        if node.op == "const":
            values[node] = node.value
        elif node.loop and node.name not in inputs:
            inputs = {**inputs, **CompiledLoop(node.loop)(inputs)}
            values[node] = inputs[node.name]
        elif node.op == "symbol" or node.name in inputs:
            values[node] = inputs[node.name]
        elif node.op == "named":
            values[node] = values[node.args[0]]
        elif node.op == "poly":
            x, *coefficients = [values[arg] for arg in node.args]
            values[node] = _horner(x, coefficients)
        else:
            values[node] = FUNCTIONS[node.op](*[values[arg] for arg in node.args])
    return values


def _horner(x: Any, coefficients: Sequence[Any]) -> Any:
    result = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        result = coefficient + x * result
    return result


def _partial(node: Expr, index: int, values: Mapping[Expr, Any]) -> Any:
    """Return the derivative of `node` by its argument number `index`."""
    args = [values[arg] for arg in node.args]
    match node.op:
        case "sub":
            return -1.0 if index else 1.0
        case "mul":
            return args[1 - index]
        case "div":
            return np.divide(-values[node] if index else 1.0, args[1])
        case "sqrt":
            return 0.5 / values[node]
        case "cbrt":
            return 1 / (3 * values[node] ** 2)
        case "exp":
            return values[node]
        case "log":
            return np.divide(1.0, args[0])
        case "sin":
            return np.cos(args[0])
        case "cos":
            return -np.sin(args[0])
        case "ceil":
            return 0.0
        case "abs":
            return np.sign(args[0])
        case "min" | "max":
            return (values[node] == args[0]) != bool(index)
        case "choose":
            return index and (args[0] > 0) == (index == 1)
        case "poly" if index:
            return args[0] ** (index - 1)
        case "poly":
            return _horner(args[0], [i * c for i, c in enumerate(args[2:], start=1)])
    return 1.0  # a sum or a name
