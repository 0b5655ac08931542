"""A study, in words."""

from collections import Counter
from collections.abc import Mapping

from toolkit.arrays import Integers
from toolkit.tables import Summary


def summarize_study(
    design: str, sizes: Integers, treated_counts: Integers, left_out: Mapping[str, int]
) -> Summary:
    treated, units = int(treated_counts.sum()), int(sizes.sum())
    reasons = "; ".join(f"{count:,} {reason}" for reason, count in left_out.items())
    facts = {
        "Design": design,
        "Rows used": f"{units:,} ({treated:,} treated, {units - treated:,} controls)",
        "Rows left out": reasons or "none",
        "Sets": f"{len(sizes):,}, of {sizes.min():,} to {sizes.max():,} units",
    }
    shapes = Counter(zip(treated_counts.tolist(), sizes.tolist(), strict=True))
    rows = [{"treated": m, "controls": n - m, "sets": k} for (m, n), k in sorted(shapes.items())]
    return Summary("Study", facts, [rows])
