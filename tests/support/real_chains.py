"""Real option chains. They are not distributed with the project, so the tests that read them skip without them."""

from pathlib import Path

import pytest

_FOLDER = Path(__file__).parents[3] / "shared" / "chains"

needs_real_chains = pytest.mark.skipif(not _FOLDER.is_dir(), reason="the real chains are not part of the repository")


def real_chain(name):
    """The file whose name starts with `name`."""
    return next(_FOLDER.glob(f"{name}*.csv"))
