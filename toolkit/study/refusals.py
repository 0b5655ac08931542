"""What to say when a plug-in needs matched sets, and a study has others."""

from toolkit.reading.audits.mislabelling import suspect_labels
from toolkit.reading.audits.stacks import suspect_stack
from toolkit.reading.clusters import suspect_clusters
from toolkit.reading.roster import Roster

_BLOCKS = "Such sets are to be expected from toolkit.matching.block, or from stratifying."
_CLUSTERS = (
    "Was treatment assigned to whole clusters, such as schools? Then use Study.from_frame with "
    "cluster=, or p-values will be far too small."
)
_LABELS = (
    "If these should be matched sets, check the labels: those that begin again in each site "
    'need sets=["site", "set"], and one that unmatched rows share needs unmatched=.'
)


def not_matched(roster: Roster, user: str, remedy: str, pairs: bool) -> str:
    """Name the first set that does not fit, and raise the doubts that come before the `remedy`."""
    first = int((roster.sizes == 2 if pairs else roster.is_matched).argmin())
    treated, members = int(roster.treatment[roster.index == first].sum()), roster.table.unit_name
    needs = "pairs" if pairs else "matched sets, with one treated unit or one control each"
    if not roster.is_matched.all() and members == "units":
        # A model for strata accepts clusters and mislabelled sets, and could find a false effect.
        doubts = [_BLOCKS, _CLUSTERS, _LABELS] if roster.set_columns else [_CLUSTERS]
        if roster.set_columns and (doubt := suspect_stack(roster) or suspect_labels(roster)):
            doubts = [doubt, _CLUSTERS]
        elif doubt := suspect_clusters(roster):
            doubts = [doubt]
        remedy = (
            f"{' '.join(doubts)} Only if the sets are real strata or blocks, whose units were "
            f"assigned one by one: {remedy}"
        )
    return (
        f"{user} needs {needs}, but set {roster.labels.tolist()[first]!r} has {treated} treated "
        f"and {roster.sizes[first] - treated} control {members}. {remedy}"
    )
