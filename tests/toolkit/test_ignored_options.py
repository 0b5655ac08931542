"""No option is ignored in silence."""

import pytest

from tests.designs import matched_frame, study_of
from toolkit import Analysis, JointNull, NeymanNull, SharpNull, Study, ToolkitWarning
from toolkit_balance import Univariate
from toolkit_models import Rosenbaum

STUDY, COUNTS = study_of(matched_frame(200)), Study.from_counts(discordant=(30, 9))
BOTH = [SharpNull(), SharpNull(outcome="w")]


@pytest.mark.parametrize(
    ("call", "word"),
    [
        (lambda: SharpNull(trim=0.5), "trim"),
        (lambda: SharpNull(scores="rank", inner=0.5), "inner"),
        (lambda: NeymanNull(draws=99), "draws"),
        (lambda: NeymanNull(rng=4), "rng"),
        (
            lambda: Analysis(
                STUDY, Rosenbaum(2), null=JointNull(BOTH, "any"), alternative="less"
            ).test(),
            "any",
        ),
        (Analysis(COUNTS, Rosenbaum(1), null=NeymanNull()).confidence_interval, "concordant"),
        (Analysis(COUNTS, Rosenbaum(1), null=NeymanNull(0.1)).test, "concordant"),
    ],
)
def test_an_option_with_no_force_draws_a_warning(call, word):
    with pytest.warns(ToolkitWarning, match=word):
        call()


@pytest.mark.parametrize("adjust", [None, [], 0.5])
def test_only_false_drops_the_balance_level(adjust):
    options = {"model": Rosenbaum(3), "balance": Univariate("x")}
    with pytest.warns(ToolkitWarning, match="adjust"):
        analysis = Analysis(STUDY, adjust=adjust, **options)
    assert analysis.test().pvalue == Analysis(STUDY, **options).test().pvalue >= 0.005
