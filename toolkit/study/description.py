"""A study, in words."""

from collections import Counter
from typing import Any

import numpy as np

from toolkit.tables import Row, Summary


def summarize_study(study: Any) -> Summary:
    units, treated = len(study), int(study.treatment.sum())
    reasons = "; ".join(f"{count:,} {reason}" for reason, count in study.left_out.items())
    facts = {
        "Design": study.design,
        "Rows used": f"{units:,} ({treated:,} treated, {units - treated:,} controls)",
        "Rows left out": reasons or "none",
        "Sets": _counted(study.sets.sizes),
    }
    rows: list[Row]
    if (doses := study.assignment_design.doses(study)) is not None:
        ranges = study.sets.max(doses) + study.sets.max(-doses)
        facts["Rows used"] = f"{units:,}"
        facts["Doses"] = f"{doses.min():g} to {doses.max():g}"
        facts["Their range in a set"] = f"median {np.median(ranges):g}, at most {ranges.max():g}"
        rows = [
            {"units": n, "sets": k} for n, k in sorted(Counter(study.sets.sizes.tolist()).items())
        ]
        return Summary("Study", facts, [rows])
    arms = "treated", "controls"
    if study.clusters:
        facts["Clusters"] = _counted(study.clusters.sizes)
        study, arms = study.clusters.study, ("treated clusters", "control clusters")
    shapes = Counter(zip(study.treated_counts.tolist(), study.sets.sizes.tolist(), strict=True))
    rows = [{arms[0]: m, arms[1]: n - m, "sets": k} for (m, n), k in sorted(shapes.items())]
    return Summary("Study", facts, [rows])


def _counted(sizes: Any) -> str:
    ends = " to ".join(f"{size:,}" for size in sorted({sizes.min(), sizes.max()}))
    return f"{len(sizes):,}, of {ends} units"
