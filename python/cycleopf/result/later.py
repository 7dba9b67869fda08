"""Fields of a result that are made when they are first read."""

from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")


class HasLaterFields:
    """A pickle or a copy of it has all its fields made."""

    def __getstate__(self) -> dict[str, Any]:
        return all_made(self)


def made_later(*names: str) -> Callable[[type[T]], type[T]]:
    """Lets these fields of a dataclass be given as functions, which are called on first reading.

    Such a function must rest on nothing that a user can reach and edit in the meantime.
    """

    def decorate(owner: type[T]) -> type[T]:
        for name in names:
            setattr(owner, name, _later(name))
        return owner

    return decorate


def _later(name: str) -> property:
    def read(result: HasLaterFields) -> Any:
        own = stored(result)
        if callable(value := own[name]):
            value = own[name] = value()
        return value

    def write(result: HasLaterFields, value: Any) -> None:
        stored(result)[name] = value

    return property(read, write)


def stored(result: HasLaterFields) -> dict[str, Any]:
    """The attributes as they are, with a function for each field that is yet to be made."""
    return vars(HasLaterFields)["__dict__"].__get__(result)


def all_made(result: HasLaterFields) -> dict[str, Any]:
    """The attributes, once every field is made."""
    for name in list(own := stored(result)):
        getattr(result, name)
    return own
