"""The thesis's pre-processing filter."""

from dataclasses import replace

import numpy as np

from .._core import SoundStep
from .._typing import FloatArray, Memory
from .._validation import check_flag, check_number
from ..dsp._envelopes import ANALYSIS_RATE
from ..dsp._filters import SAVGOL_WINDOW, butterworth, resample, savgol
from ..dsp._whitening import whiten
from ..recording import Recording


class LungSoundFilter(SoundStep):
    """High-pass, smooth and optionally resample lung sound (Pal 2021, 8.3.2).

    The Butterworth high-pass removes heart and muscle sound. It runs forwards and
    backwards, so crackles stay where they are. The Savitzky-Golay filter removes
    ripple that would add zero crossings. The smoothing widens the measured IDW by
    about 0.2 ms; ``smoothing_window=None`` avoids that.

    Parameters
    ----------
    cutoff : float or None, default=75.0
        Edge of the high-pass, in hertz. None skips it.
    order : int, default=6
        Order of the high-pass in each direction, so that its slope is twice as steep.
        ``HEEDetector`` reads its paper's "6th order" as 3 in each direction.
    smoothing_window : float or None, default=89 / 44100
        Savitzky-Golay window, in seconds. None skips the smoothing.
    smoothing_order : int, default=4
        Degree of its polynomial.
    target_rate : float, default=None
        Rate to resample to first, in hertz. None keeps each recording's own.
    whiten : bool, default=False
        Whether to flatten the recording's usual spectrum and its slow changes of
        level, so that one threshold suits every stethoscope and every moment. The sound
        is filtered by the inverse of its median spectrum, raised to the power of 0.8,
        and limited to about 150 to 700 Hz. It is then divided by the square root of its
        background, the running median of its energy. Artefacts and digital silence
        become zeros, and so does a sound of under 32 ms. Later steps still find the
        breaths and measure the crackles' shapes in the sound before whitening.
    %(common)s

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_crackles import LungSoundFilter, Recording
    >>> hum = Recording(np.sin(2 * np.pi * 20 * np.arange(8000) / 8000), 8000)
    >>> (filtered,) = LungSoundFilter(target_rate=4000).transform([hum])
    >>> filtered.sample_rate, bool(np.abs(filtered.samples[500:-500]).max() < 1e-3)
    (4000, True)
    """

    _prefer = "threads"

    def __init__(
        self,
        cutoff: float | None = 75.0,
        *,
        order: int = 6,
        smoothing_window: float | None = SAVGOL_WINDOW,
        smoothing_order: int = 4,
        target_rate: float | None = None,
        whiten: bool = False,
        sample_rate: float | None = None,
        n_jobs: int | None = None,
        memory: Memory = None,
        verbose: int = False,
    ) -> None:
        super().__init__(
            sample_rate=sample_rate, n_jobs=n_jobs, memory=memory, verbose=verbose
        )
        self.cutoff = cutoff
        self.order = order
        self.smoothing_window = smoothing_window
        self.smoothing_order = smoothing_order
        self.target_rate = target_rate
        self.whiten = whiten

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_number("cutoff", self.cutoff, optional=True)
        check_number("order", self.order, integer=True)
        check_number("smoothing_window", self.smoothing_window, 0, 1, optional=True)
        check_number(
            "smoothing_order", self.smoothing_order, closed="left", integer=True
        )
        check_number(
            "target_rate", self.target_rate, 2 * (self.cutoff or 0), optional=True
        )
        check_flag("whiten", self.whiten)

    def _transform_one(self, recording: Recording) -> Recording:
        rate = self.target_rate or recording.sample_rate
        clear = self._clear(recording)
        if not self.whiten:
            samples = clear.spread(self._cached(self._filter, clear.sound), rate)
            if recording.artefacts is not None and clear.sound is not recording:
                # The artefacts are filtered separately, so that they stay audible and
                # their ringing does not reach the clear sound.
                loud = np.resize(self._filter(recording), samples.size)
                for first, stop in np.round(recording.artefacts * rate).astype(np.intp):
                    samples[first:stop] = loud[first:stop]
            return recording._with_samples(samples, sample_rate=rate)
        whole, *part = (
            recording._with_samples(clear.spread(x, rate), sample_rate=rate)
            for x in self._cached(self._whiten, clear.sound)
        )
        # Detectors find the background in the source, and the breaths in its source.
        source = replace(whole, source=recording.original)
        return replace(part[0] if part else whole, source=source)

    def _filter(self, recording: Recording) -> FloatArray:
        rate = self.target_rate or recording.sample_rate
        return self._smooth(self._high_pass(recording, rate), rate)

    def _whiten(self, recording: Recording) -> list[FloatArray]:
        """Whiten the sound before any separation, and then a separated part alike."""
        rate = self.target_rate or recording.sample_rate
        sounds = [self._high_pass(recording._unseparated, ANALYSIS_RATE)]
        if recording.source is not None:
            part = self._high_pass(recording, ANALYSIS_RATE)
            sounds.append(np.resize(part, sounds[0].size))
        size = max(int(recording.duration * rate + 0.5), 1)
        restored = (resample(x, ANALYSIS_RATE, rate)[:size] for x in whiten(sounds))
        return [self._smooth(np.pad(x, (0, size - x.size)), rate) for x in restored]

    def _high_pass(self, recording: Recording, rate: float) -> FloatArray:
        sound = resample(recording.samples, recording.sample_rate, rate)
        return butterworth(
            sound, rate, low=self.cutoff, order=self.order, overwrite=True
        )

    def _smooth(self, sound: FloatArray, rate: float) -> FloatArray:
        if self.smoothing_window is None:
            return sound
        return savgol(
            sound, rate, window_length=self.smoothing_window, order=self.smoothing_order
        )
