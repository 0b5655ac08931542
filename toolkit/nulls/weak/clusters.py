"""What the weak null needs where whole clusters were assigned."""

import numpy as np

from toolkit.arrays import Floats
from toolkit.program.statistics import mean_differences
from toolkit.study.designs.clusters import assigned
from toolkit.study.study import Study

_MANY = 10


def arm_differences(study: Study, values: Floats) -> Floats:
    """Each set's treated-minus-control difference in means, with each cluster counted once."""
    means = study.clusters.mean(values) if study.clusters else values
    return mean_differences(assigned(study), means)


def levelled_totals(study: Study, scores: Floats) -> Floats:
    """Total each cluster's scores, less the mean score of the other sets' units.

    Without a level taken away, the larger cluster would win whenever the outcome is positive. The
    set's own mean will not do: it moves with the assignment, and would change whose average is
    tested. A stratum that holds many of the clusters leaves out only the cluster itself.
    """
    clusters = study.clusters
    assert clusters is not None
    sets, sizes, totals = clusters.study.sets, clusters.sizes, clusters.sum(scores - scores.mean())
    alone = ((5 * sets.sizes > len(sizes)) & (sets.sizes > _MANY)) | (len(sets) == 1)
    own_total, own_size = (
        np.where(alone[sets.index], x, sets.sum(x)[sets.index]) for x in (totals, sizes)
    )
    return totals - sizes * (totals.sum() - own_total) / (len(study) - own_size)
