"""Counting what a bare call traces and compiles."""

import contextlib
from types import SimpleNamespace
from unittest import mock

import jax


@contextlib.contextmanager
def programs():
    """How many of the library's programs are traced, and how many compiled, within this."""
    seen, compile_, as_text = (
        SimpleNamespace(traced=0, compiled=0),
        jax.stages.Lowered.compile,
        jax.stages.Lowered.as_text,
    )

    def text(lowered, *args, **kwargs):
        seen.traced += 1
        return as_text(lowered, *args, **kwargs)

    def compiled(lowered, *args, **kwargs):
        seen.compiled += "@jit_flat" in as_text(lowered)[:100]
        return compile_(lowered, *args, **kwargs)

    with mock.patch.multiple(jax.stages.Lowered, compile=compiled, as_text=text):
        yield seen
