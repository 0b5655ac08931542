"""The sign that a matcher formed a study's sets, with a look at the treatments."""

import numpy as np

from toolkit import DataWarning, Study

_CHANCE = 0.01  # A count that is more probable than this may be a coincidence.


class MatcherWarning(DataWarning):
    """A balance test assumes independent sets, and these do not look so."""


def looks_matched(study: Study) -> bool:
    """Whether more sets have a single treated unit or a single control than blind blocks would.

    If a block's units are alike, that has a chance of at most 3/4 with three units, and 1/2 with
    any other number. The limits here are higher, to leave room for bias within blocks. Blocks that
    were left out for having one arm count too.
    """
    from scipy.special import bdtrc

    lost = round(study.left_out.get("in sets with one arm", 0) / study.sets.sizes.mean())
    study = study.clusters.study if study.clusters else study
    sizes, blocks = study.sets.sizes, len(study.sets) + lost
    most = np.where(sizes == 3, 0.85, 0.7).mean()
    return bool(bdtrc(study.is_matched.sum() - 1, blocks, most) < _CHANCE)
