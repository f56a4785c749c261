"""A model as a module of JAX functions, for gradient samplers and population codes."""

from __future__ import annotations

from nrfitcli.present.export.python import Dialect, to_python
from nrfitcli.present.export.source import Source

_JAX = Dialect(
    library="jnp",
    docstring="""Remnant fits, for jit, vmap and grad.

Each function takes numbers, or arrays that broadcast together, and gives NaN for
arguments out of range. Importing this module turns on JAX's 64-bit floats.
""",
    imports="""import jax
import jax.numpy as jnp

jax.config.update("jax_enable_x64", True)""",
    helpers="""
def _require(inputs, valid, message):
    # Compiled code cannot raise an error.
    return [x * jnp.where(valid, 1.0, jnp.nan) for x in inputs]


def _sqrt(x):
    # The slope at 0 is infinite, and would spoil a gradient even from an unused branch.
    return jnp.where(x == 0, 0.0, jnp.sqrt(jnp.where(x == 0, 1.0, x)))
""",
    repeat="""
def _repeat(advance, state, steps):
    return jax.lax.fori_loop(0, int(steps), lambda _, state: advance(*state), state)
""",
    integrate="""
def _integrate(slopes, state, steps, dx):
    # The four Runge-Kutta stages are a loop too, so that slopes is compiled only once.
    ahead, weight = jnp.array([[0.0, 0.5, 0.5, 1.0], [1.0, 2.0, 2.0, 1.0]])

    def advance(step, y):
        def stage(i, sums):
            k = jnp.stack(_arrays(*slopes(*(y + ahead[i] * dx * sums[0]))))
            return k, sums[1] + weight[i] * k

        _, total = jax.lax.fori_loop(0, 4, stage, (jnp.zeros_like(y),) * 2)
        return jnp.where(step < steps, y + dx / 6.0 * total, y)

    most = jnp.nanmax(steps, initial=0).astype(int)
    return jax.lax.fori_loop(0, most, advance, jnp.stack(_arrays(dx, *state)[1:]))


def _by_forward_mode(function):
    # grad cannot run backwards through a loop whose length depends on the input. So
    # the slopes by each input are carried forwards, and grad needs only those.
    def with_slopes(inputs, tangents):
        def along(direction):
            seeds = tuple(jnp.full_like(x, d) for x, d in zip(inputs, direction))
            return jax.jvp(function, inputs, seeds)

        values, slopes = jax.vmap(along, out_axes=(None, 0))(jnp.eye(len(inputs)))
        stacked = jnp.stack(tangents)
        return values, jax.tree.map(lambda slope: (slope * stacked).sum(0), slopes)

    wrapped = jax.custom_jvp(function)
    wrapped.defjvp(with_slopes)
    return wrapped
""",
    reserved=("jax", "len", "tuple"),
    functions=(("sqrt", "_sqrt({})"),),
    decorator="@jax.jit",
    evolution_decorator="@_by_forward_mode",
)


def to_jax(source: Source) -> str:
    """Return the text of the module."""
    return to_python(source, _JAX)
