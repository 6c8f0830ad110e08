"""pandas, imported when it is first used. That takes longer than pricing a contract from the command line does."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd
else:

    class _Pandas:
        def __getattr__(self, name: str) -> Any:
            setattr(self, name, found := getattr(importlib.import_module("pandas"), name))
            return found

    pd = _Pandas()

__all__ = ["pd"]
