"""A study, in words."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING

from toolkit.tables import Summary

if TYPE_CHECKING:
    from toolkit.study.study import Study


def summarize_study(study: Study) -> Summary:
    treated, sizes = int(study.treatment.sum()), study.sets.sizes
    left_out = "; ".join(f"{count:,} {reason}" for reason, count in study.left_out.items())
    facts = {
        "Design": study.design,
        "Rows used": f"{len(study):,} ({treated:,} treated, {len(study) - treated:,} controls)",
        "Rows left out": left_out or "none",
        "Sets": f"{len(sizes):,}, of {sizes.min():,} to {sizes.max():,} units",
    }
    shapes = Counter(zip(study.treated_counts.tolist(), sizes.tolist(), strict=True))
    rows = [{"treated": m, "controls": n - m, "sets": k} for (m, n), k in sorted(shapes.items())]
    return Summary("Study", facts, [rows])
