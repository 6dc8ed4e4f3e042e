"""The features of make_sound_classifier, without what its scorer saw of a test set."""

from collections.abc import Sequence

import pandas as pd

from sklearn_crackles import Recording, make_sound_classifier
from sklearn_crackles.detection._scorer import Scorer
from sklearn_crackles.features._scores import SCORE_NAMES, score_features


class SoundTable:
    """Call it with a scorer for the table that the classifier would have with that."""

    def __init__(self, sounds: Sequence[Recording]) -> None:
        extractor = make_sound_classifier(n_jobs=-1)[0].set_output(transform="pandas")
        self.table = extractor.transform(sounds)
        self.analyses = [extractor._analysis(sound) for sound in sounds]

    def __call__(self, scorer: Scorer) -> pd.DataFrame:
        """Return the table with its learned columns computed anew."""
        table = self.table.copy()
        table[SCORE_NAMES] = [score_features(one, scorer) for one in self.analyses]
        return table
