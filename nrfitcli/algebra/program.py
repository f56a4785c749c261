"""Expressions compiled for long arrays.

Plain numpy spends most of its time moving temporaries through memory. A program works
through the input in blocks, in a few reused registers that stay in the processor's cache.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from nrfitcli._types import Array
from nrfitcli.algebra.evaluation import UFUNCS
from nrfitcli.algebra.expression import Expr, lower, walk

BLOCK = 8192
_CACHE_LINE = 64

_Value = tuple[object, ...]
"""An operation and the numbers of its arguments, or a constant or symbol and its content."""


class Program:
    """The straight-line code that computes several expressions together."""

    def __init__(self, outputs: Sequence[Expr]) -> None:
        nodes, arguments, results = _number_values(lower(outputs))
        last_use = {arg: index for index, args in enumerate(arguments) for arg in args}
        last_use.update(dict.fromkeys(results, len(nodes)))

        # A slot is a register number, or a constant as a 0-d array: numpy's cheapest scalar.
        slots: list[int | Array] = []
        self._inputs = {
            node.name: number for number, node in enumerate(n for n in nodes if n.op == "symbol")
        }
        self._registers = len(self._inputs)
        self._code: list[tuple[np.ufunc, list[int | Array]]] = []
        free: list[int] = []
        for index, (node, args) in enumerate(zip(nodes, arguments, strict=True)):
            if not args:
                slots.append(self._inputs[node.name] if node.name else np.array(node.value))
                continue
            finished = [slots[arg] for arg in dict.fromkeys(args) if last_use[arg] == index]
            free += [slot for slot in finished if isinstance(slot, int)]
            if not free:
                free.append(self._registers)
                self._registers += 1
            slots.append(free.pop())
            self._code.append((UFUNCS[node.op], [slots[arg] for arg in (*args, index)]))
        self._results = [slots[result] for result in results]

    def __call__(self, inputs: Mapping[str, Array]) -> list[Array]:
        """Return each output for one-dimensional `inputs` of one length."""
        size = len(next(iter(inputs.values())))
        outputs = [np.empty(size) for _ in self._results]
        whole = size - size % BLOCK
        self._run(inputs, outputs, range(0, whole, BLOCK))
        self._run(inputs, outputs, range(whole, size, size - whole or 1))
        return outputs

    def _run(self, inputs: Mapping[str, Array], outputs: list[Array], starts: range) -> None:
        if not starts:
            return
        registers = _aligned_rows(self._registers, starts.step)

        def bind(slots: Sequence[int | Array]) -> list[Array]:
            return [registers[slot] if isinstance(slot, int) else slot for slot in slots]

        code = [(ufunc, tuple(bind(slots))) for ufunc, slots in self._code]
        results = bind(self._results)
        for start in starts:
            block = slice(start, start + starts.step)
            for name, register in self._inputs.items():
                registers[register][:] = inputs[name][block]
            for ufunc, operands in code:
                ufunc(*operands)
            for output, result in zip(outputs, results, strict=True):
                output[block] = result


def _number_values(roots: Sequence[Expr]) -> tuple[list[Expr], list[list[int]], list[int]]:
    """Give equal subexpressions one number; return their nodes, arguments, and the roots."""
    known: dict[_Value, int] = {}
    number: dict[Expr, int] = {}
    nodes: list[Expr] = []
    arguments: list[list[int]] = []
    for node in walk(roots):
        args = [number[arg] for arg in node.args]
        if node.op == "named":
            number[node] = args[0]
            continue
        number[node] = known.setdefault((node.op, node.name, node.value, *args), len(nodes))
        if number[node] == len(nodes):
            nodes.append(node)
            arguments.append(args)
    return nodes, arguments, [number[root] for root in roots]


def _aligned_rows(count: int, width: int) -> list[Array]:
    """Return arrays that start on cache lines; vector stores that straddle two are slow."""
    per_line = _CACHE_LINE // 8
    stride = width + -width % per_line
    memory = np.empty(count * stride + per_line)
    skip = -memory.__array_interface__["data"][0] % _CACHE_LINE // 8
    return [memory[skip + row * stride :][:width] for row in range(count)]
