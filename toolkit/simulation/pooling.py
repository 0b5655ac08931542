"""Putting independent studies together as one."""

from collections import Counter
from collections.abc import Sequence

import attrs
import numpy as np

from toolkit.reading.columns.table import Table
from toolkit.study.sets import Sets
from toolkit.study.study import Study


def pool(studies: Sequence[Study]) -> Study:
    """The study of all their sets, numbered afresh, whose frame is theirs one below another."""
    import pandas as pd

    frames = [study._table.frame for study in studies]
    starts = np.cumsum([0, *map(len, frames[:-1])])
    sizes = np.concatenate([study.sets.sizes for study in studies])
    is_own_design = not studies[0].assignment_design.two_armed
    return attrs.evolve(
        studies[0],
        treatment=np.concatenate([study.treatment for study in studies]),
        outcome=np.concatenate([study.outcome for study in studies]),
        exposure=np.concatenate([study.exposure for study in studies]) if is_own_design else None,
        sets=Sets(sizes, np.arange(len(sizes))),
        rows=np.concatenate([s.rows + start for s, start in zip(studies, starts, strict=True)]),
        left_out=dict(sum((Counter(study.left_out) for study in studies), Counter())),
        table=Table(pd.concat(frames, ignore_index=True)),
    )
