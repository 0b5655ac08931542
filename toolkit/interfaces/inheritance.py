"""Telling when a subclass has replaced something that an inherited member was written for."""


def owner(kind: type, name: str) -> type:
    """The class from which `kind` has this attribute."""
    return next(parent for parent in kind.__mro__ if name in vars(parent))


def replaced_since(kind: type, name: str, *others: str) -> list[str]:
    """Those of the `others` that were overridden after the class that defined `name`."""
    home = owner(kind, name)
    later = kind.__mro__[: kind.__mro__.index(home)]
    return [
        other
        for other in others
        if owner(kind, other) in later and getattr(kind, other) is not getattr(home, other, None)
    ]
