"""Train each learner once a study, so that many analyses can share its predictions."""

import attrs
from lightgbm import LGBMClassifier
from sklearn.ensemble import RandomForestClassifier

from toolkit import SharpNull, Study
from toolkit.simulation import PaperDesign
from toolkit_balance import CrossFit, ExternalPropensity, Split

COVARIATES = PaperDesign.covariates


def boosted():
    return LGBMClassifier(n_jobs=1, verbose=-1)


@attrs.frozen
class WithPredictions:
    """Add the columns fold, forest and boosted; if asked, prognostic and external too."""

    source: object
    prognostic: bool = False
    regressor: object = None
    external: PaperDesign | None = None
    external_learner: object = None

    def __call__(self, rng):
        study = self.source(rng)
        learners = CrossFit(COVARIATES, [RandomForestClassifier(), boosted()], rng=rng)
        columns = dict(
            zip(["fold", "forest", "boosted"], learners.predict(study).values(), strict=True)
        )
        if self.prognostic:
            regression = CrossFit(
                COVARIATES, self.regressor, folds=columns["fold"], target="outcome", rng=rng
            )
            _, columns["prognostic"] = regression.predict(study).values()
        if self.external:
            training = Study.from_frame(self.external.unmatched(rng), "z", "y", sets=None)
            score = ExternalPropensity(COVARIATES, training, learner=self.external_learner, rng=rng)
            columns["external"] = study.to_rows(score(study))
        return study.with_columns(columns)


def split(predictions, **options):
    return Split(predictions=predictions, folds="fold", level=0.025, **options)


def pooled(predictions, level):
    return CrossFit(predictions=predictions, folds="fold", level=level)


# The paper's analyses, whose power and size are both measured.
SPLIT_METHODS = {
    "conventional, split": {"balance": split("forest", constrained=False)},
    "forest, split": {"balance": split("forest")},
    "boosted, split": {"balance": split("boosted")},
    "both learners, split": {"balance": split(["forest", "boosted"])},
    "forest, split, adjusted": {
        "balance": split("forest"),
        "null": SharpNull(covariates=COVARIATES),
    },
    "prognostic, split": {"balance": split("prognostic", target="outcome")},
}
