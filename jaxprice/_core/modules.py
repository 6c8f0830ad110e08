"""Equinox's modules, with less overhead. Building them would take longer than a closed-form price does."""

import dataclasses
import functools
import inspect
import types
from typing import TYPE_CHECKING, Any

import equinox as eqx

from jaxprice._core.mistakes import NotNumbers


def replaced(module: Any, **fields: Any) -> Any:
    """A copy of `module` with other `fields`, or a new one if it is a class. They are neither converted nor checked."""
    made: Any = object.__new__(module if isinstance(module, type) else type(module))
    vars(made).update(() if isinstance(module, type) else vars(module), **fields)
    return made


@functools.cache
def _recipe(kind: Any) -> tuple[Any, ...] | None:
    """The names, defaults, converters and checks of a class of ours whose constructor is no more than those."""
    fields = dataclasses.fields(kind)
    plain = all(field.init and not field.kw_only and field.default_factory is dataclasses.MISSING for field in fields)
    ours = kind.__module__.startswith("jaxprice.") and not inspect.isabstract(kind)
    if not (plain and ours and kind.__dataclass_params__.init) or hasattr(kind, "__post_init__"):
        return None
    return (
        [field.name for field in fields],
        {field.name: field.default for field in fields if field.default is not dataclasses.MISSING},
        [(field.name, field.metadata["converter"]) for field in fields if field.metadata.get("converter")],
        [vars(base)["__check_init__"] for base in kind.__mro__ if "__check_init__" in vars(base)],
    )


if TYPE_CHECKING:
    Module = eqx.Module
else:

    class _Quick(type(eqx.Module)):
        def __call__(cls, *args: Any, **kwargs: Any) -> Any:
            try:
                return _Quick.build(cls, args, kwargs)
            except NotNumbers as error:
                given = dict(zip(list(inspect.signature(cls.__init__).parameters)[1:], args, strict=False), **kwargs)
                names = [f"{cls.__name__}.{name}" for name, value in given.items() if value is error.given]
                raise NotNumbers(error.given, error.culprit, error.name or next(iter(names), cls.__name__)) from None

        def build(cls, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
            if (recipe := _recipe(cls)) is not None:
                names, defaults, converters, checks = recipe
                given = {**defaults, **dict(zip(names, args, strict=False)), **kwargs}
                # A mistaken call is left to Equinox, which says what is wrong with it.
                if len(args) <= len(given) == len(names) and all(name in names[len(args) :] for name in kwargs):
                    for name, convert in converters:
                        given[name] = convert(given[name])
                    made = object.__new__(cls)
                    vars(made).update(given)
                    for check in checks:
                        check(made)
                    return made
            return super().__call__(*args, **kwargs)

    class Module(eqx.Module, metaclass=_Quick):
        def __getattribute__(self, name: str) -> Any:
            found = object.__getattribute__(self, name)
            return super().__getattribute__(name) if type(found) is types.MethodType else found
