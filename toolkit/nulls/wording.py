"""Sharp nulls, and several of them together, as sentences."""

from collections.abc import Mapping, Sequence
from typing import Any

from toolkit.interfaces.inheritance import replaced_since
from toolkit.interfaces.null import NullHypothesis


def sharp_in_words(null: Any, affected: Mapping[str, str]) -> str | None:
    """`affected` has the other columns that the null's scores read, with their roles."""
    if replaced_since(type(null), "in_words", "statistic", "unit_effects"):
        return None
    outcome = "outcome" if null.outcome is None else repr(null.outcome)
    if affected and not null.effect:
        others = "".join(f", nor its {role} {name!r}" for name, role in affected.items())
        claim = f"Treatment changes no unit's {outcome}{others}"
    elif null.effect_model is not None:
        name = getattr(null.effect_model, "__name__", type(null.effect_model).__name__)
        claim = f"Treatment changes each unit's {outcome} as {name} says for {null.effect:g}"
    elif null.dose is not None:
        claim = (
            f"The instrument acts only through {null.dose!r}, each unit of which adds the same "
            f"effect to the {outcome}, and that effect is {null.effect:g}"
        )
    else:
        claim = (
            f"Treatment adds the same effect to every unit's {outcome}, and that effect is "
            f"{null.effect:g}"
        )
    if null.subgroup is None:
        return f"{claim}."
    return f"In the sets marked by {null.subgroup!r}, {claim[0].lower()}{claim[1:]}."


def together_in_words(nulls: Sequence[NullHypothesis]) -> str:
    claims = list(dict.fromkeys(null.in_words() or f"{null!r} holds." for null in nulls))
    if len(claims) == 1:  # The nulls differ only in their scores.
        return claims[0]
    return " ".join(["All of these hold.", *(f"({k}) {c}" for k, c in enumerate(claims, 1))])
