"""Results that unpack as a few fields, as they were released, and have more attributes."""

from typing import Any, Self, cast


class MoreAttributes:
    """For a subclass of a named tuple, whose class attributes are the defaults of the further ones."""

    def _replace(self, /, **changes: Any) -> Self:
        if unknown := [name for name in changes if not hasattr(self, name)]:
            raise ValueError(f"{type(self).__name__} has no attribute {unknown[0]!r}")
        changed = type(self)(*(changes.pop(name, getattr(self, name)) for name in cast(Any, self)._fields))
        for name, value in (vars(self) | changes).items():
            setattr(changed, name, value)
        return changed

    __replace__ = _replace
