"""The features of make_sound_classifier, without what its scorers saw of a test set."""

from collections.abc import Sequence

import pandas as pd

from sklearn_crackles import Recording, make_sound_classifier
from sklearn_crackles.features._transients import (
    NETWORK_NAMES,
    SCORE_NAMES,
    network_features,
    score_features,
)
from training.held_out import ensemble_without


class SoundTable:
    """Call it for the table that the classifier would have, had a part been unknown."""

    def __init__(self, sounds: Sequence[Recording]) -> None:
        extractor = make_sound_classifier(n_jobs=-1)[0].set_output(transform="pandas")
        self.analyses = [extractor._analysis(sound) for sound in sounds]
        self.tables = {None: extractor.transform(sounds)}

    def __call__(self, part: str | None) -> pd.DataFrame:
        """Leave out one of ``training.held_out.PARTS``; None is what ships."""
        if part not in self.tables:
            ensemble = ensemble_without(part)
            table = self.tables[part] = self.tables[None].copy()
            table[SCORE_NAMES] = [
                score_features(one, ensemble.linear) for one in self.analyses
            ]
            table[NETWORK_NAMES] = [
                network_features(one, ensemble) for one in self.analyses
            ]
        return self.tables[part]
