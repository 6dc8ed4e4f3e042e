"""Pretrained networks: their mel input, their first layers and their statistics."""

import functools
import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, NamedTuple

import numpy as np
import torch
import transformers
from numpy.lib.stride_tricks import sliding_window_view
from safetensors import SafetensorError
from scipy import fft, signal
from torch.nn import functional
from transformers.audio_utils import mel_filter_bank

from .._typing import FloatArray
from ..dsp._envelopes import ANALYSIS_RATE
from ._checkpoint import Checkpoint

# A network sees at most so many seconds at once: about one breath.
_PIECE = 4.0
_IMAGE_BANDS = 48

# transformers changes global state while it loads.
_loading = threading.Lock()

_N_FFT = 512
#: The frequency of each column of a filter bank, in hertz.
FREQUENCIES = fft.rfftfreq(_N_FFT, 1 / ANALYSIS_RATE)
#: Above this many hertz, a sound at 4 kHz depends on the filter that resampled it.
HIGHEST = 1800

# Levels are measured against the usual power between these frequencies, in hertz.
_LUNG_BAND = (130, 760)
# No power is less than this share of that reference.
_FLOOR = 1e-6
# The reference is at least this share of the mean power, for crackles among zeros.
_LEAST_REFERENCE = 1e-4
# Each band loses this share of its median level. That level tells much of the device,
# but a wholly flat spectrum hides what it tells of the lungs.
_FLATTENING = 0.6
# Decibels that bring a usual spectrogram's mean near 0.
_CENTRING = 6
# The medians of a long sound come from so many frames, evenly spread.
_MOST_FRAMES = 8192


class MelSpectrogram(NamedTuple):
    """Decibels in mel bands, which depend on no gain and only partly on the device."""

    #: The weight of each of ``FREQUENCIES`` in each band.
    filters: FloatArray
    #: The length of a frame and the step between frames, in seconds.
    window: float
    hop: float

    def pieces(self, sound: FloatArray, most_frames: int) -> Iterator[FloatArray]:
        """Cut a sound at ``ANALYSIS_RATE`` evenly, into arrays of bands by frames."""
        size, hop = (round(time * ANALYSIS_RATE) for time in (self.window, self.hop))
        if sound.size < size:
            sound = np.pad(sound, (0, size - sound.size), mode="symmetric")
        frames = sliding_window_view(sound, size)[::hop]
        mean, span, taper = sound.mean(), np.ptp(sound), signal.get_window("hann", size)

        def power(frames: FloatArray) -> FloatArray:
            # Only these frames are scaled, so that hours of sound are never copied.
            scaled = (frames - mean) * (taper / span if span else 0)
            return self.filters @ (np.abs(fft.rfft(scaled, _N_FFT)) ** 2).T

        sample = power(frames[:: math.ceil(len(frames) / _MOST_FRAMES)])
        centres = FREQUENCIES[self.filters.argmax(axis=1)]
        lungs = sample[slice(*np.searchsorted(centres, _LUNG_BAND))].mean(axis=0)
        reference = max(np.median(lungs), _LEAST_REFERENCE * sample.mean()) or 1.0

        def decibels(bands: FloatArray) -> FloatArray:
            return 10 * np.log10(bands / reference + _FLOOR)

        usual = np.median(decibels(sample), axis=1, keepdims=True)
        for piece in np.array_split(frames, math.ceil(len(frames) / most_frames)):
            yield decibels(power(piece)) - _FLATTENING * usual + _CENTRING


class Encoder(ABC):
    """A network that is built only as far as the last of the layers in use."""

    default_layers: ClassVar[tuple[int, ...]] = (1, 2)
    #: What the names of the weights that are never run start with.
    unused: ClassVar[tuple[str, ...]] = ()
    attention: ClassVar[str] = "sdpa"

    def __init__(self, checkpoint: Checkpoint, layers: tuple[int, ...] | None) -> None:
        config = _plain_config(checkpoint)
        depth = self._count_layers(config)
        self.layers = layers or sorted({min(k, depth) for k in self.default_layers})
        if self.layers[-1] > depth:
            raise ValueError(
                f"layers must be at most {depth} for model={checkpoint.name!r}; got "
                f"{list(self.layers)}."
            )
        self._truncate(config, self.layers[-1])
        self.network = self._load(checkpoint, config)
        self.spectrogram = self._spectrogram(config)
        silence = np.zeros((len(self.spectrogram.filters), 1))
        self.column_names = [
            f"layer{layer}_{statistic}{unit}"
            for layer, output in zip(self.layers, self.outputs(silence), strict=True)
            for statistic in ("mean", "std")
            for unit in range(len(output))
        ]

    def describe(self, sound: FloatArray) -> np.ndarray:
        """Return the mean and the standard deviation over time of every unit."""
        sums: list[Any] = [0] * len(self.layers)
        for piece in self.spectrogram.pieces(sound, self._most_frames()):
            for k, output in enumerate(self.outputs(piece)):
                sums[k] += np.array([(output**n).sum(axis=1) for n in range(3)])
        row = []
        for count, total, squares in sums:
            mean = total / count
            row += [mean, np.sqrt(np.maximum(squares / count - mean**2, 0))]
        return np.concatenate(row, dtype=np.float32)

    def outputs(self, decibels: FloatArray) -> list[FloatArray]:
        """Return each layer's units by time, for a spectrogram of bands by time."""
        with torch.inference_mode():
            states = self._run(torch.tensor(decibels, dtype=torch.float32))
            return [states[k - 1].double().numpy() for k in self.layers]

    @abstractmethod
    def _spectrogram(self, config: Any) -> MelSpectrogram:
        """Return what the network is shown."""

    @abstractmethod
    def _run(self, decibels: torch.Tensor) -> list[torch.Tensor]:
        """Return the units by time of every layer."""

    def _most_frames(self) -> int:
        return round(_PIECE / self.spectrogram.hop)

    def _count_layers(self, config: Any) -> int:
        return config.num_hidden_layers

    def _truncate(self, config: Any, n_layers: int) -> None:
        config.num_hidden_layers = n_layers

    def _loader(self) -> Callable[..., Any]:
        return transformers.AutoModel.from_pretrained

    def _load(self, checkpoint: Checkpoint, config: Any) -> Any:
        checkpoint.fetch_weights()
        # It would list every weight of the layers that were cut off.
        verbosity = transformers.logging.get_verbosity()
        shows_bars = transformers.logging.is_progress_bar_enabled()
        transformers.logging.set_verbosity_error()
        transformers.logging.disable_progress_bar()
        try:
            with torch.random.fork_rng(devices=[]):
                network, report = self._loader()(
                    checkpoint.folder,
                    config=config,
                    dtype=torch.float32,
                    attn_implementation=self.attention,
                    use_safetensors=True,
                    local_files_only=True,
                    trust_remote_code=False,
                    ignore_mismatched_sizes=True,
                    output_loading_info=True,
                )
        except SafetensorError as error:
            raise ValueError(
                f"model={checkpoint.name!r}: its weights are damaged ({error})."
            ) from error
        finally:
            transformers.logging.set_verbosity(verbosity)
            if shows_bars:
                transformers.logging.enable_progress_bar()
        # transformers would draw these at random.
        lacking = [*report["missing_keys"], *(k for k, *_ in report["mismatched_keys"])]
        if lacking := sorted(k for k in lacking if not k.startswith(self.unused)):
            raise ValueError(
                f"model={checkpoint.name!r}: its weights do not match its "
                f"configuration, as {lacking[0]} is missing or has another shape."
            )
        return network.eval()


class _Whisper(Encoder):
    """Whisper's encoder, on its own frames and bands, without its padding to 30 s."""

    def _count_layers(self, config: Any) -> int:
        return config.encoder_layers

    def _truncate(self, config: Any, n_layers: int) -> None:
        config.encoder_layers = n_layers

    def _loader(self) -> Callable[..., Any]:
        from transformers.models.whisper.modeling_whisper import WhisperEncoder

        # The files may hold the encoder alone, or a whole model around it.
        names = {r"^(model\.)?encoder\.": ""}
        return functools.partial(WhisperEncoder.from_pretrained, key_mapping=names)

    def _most_frames(self) -> int:
        return min(super()._most_frames(), 2 * self.network.max_source_positions)

    def _spectrogram(self, config: Any) -> MelSpectrogram:
        n_bins = 4 * (FREQUENCIES.size - 1) + 1  # Whisper's rate is four times ours.
        filters = _mel_filters(n_bins, config.num_mel_bins, 0, 8000, 16_000)
        is_heard = ~filters[:, np.searchsorted(FREQUENCIES, HIGHEST) :].any(axis=1)
        filters = filters[is_heard, : FREQUENCIES.size]
        return MelSpectrogram(filters, window=0.025, hop=0.01)

    def _run(self, decibels: torch.Tensor) -> list[torch.Tensor]:
        encoder = self.network
        # Speech spans about -0.6 to 1.4, and the higher bands get its quietest level.
        n_unheard = encoder.num_mel_bins - len(decibels)
        x = functional.pad(decibels / 27, (0, 0, 0, n_unheard), value=-0.625)
        x = functional.gelu(encoder.conv2(functional.gelu(encoder.conv1(x[None]))))
        x = x.mT + encoder.embed_positions.weight[: x.shape[-1]]
        states = []
        for layer in encoder.layers:
            x = layer(x, None)
            states.append(x[0].T)
        return states


class _ImageEncoder(Encoder):
    """A network for photographs, shown a grey spectrogram with time to the right."""

    def _n_bands(self, config: Any) -> int:
        return _IMAGE_BANDS

    def _spectrogram(self, config: Any) -> MelSpectrogram:
        n_bins, rate = FREQUENCIES.size, round(2 * FREQUENCIES[-1])
        filters = _mel_filters(n_bins, self._n_bands(config), 0, HIGHEST, rate)
        return MelSpectrogram(filters, window=0.02, hop=0.008)

    def _image(self, decibels: torch.Tensor) -> torch.Tensor:
        # Photographs are scaled to a standard deviation of about 1.
        grey = decibels.flip(0) / 10
        return grey.expand(1, self.network.config.num_channels, -1, -1)


class _ResNet(_ImageEncoder):
    """A ResNet, whose layers are its stages."""

    attention = "eager"

    def _count_layers(self, config: Any) -> int:
        return len(config.depths)

    def _truncate(self, config: Any, n_layers: int) -> None:
        config.depths = config.depths[:n_layers]
        config.hidden_sizes = config.hidden_sizes[:n_layers]

    def _run(self, decibels: torch.Tensor) -> list[torch.Tensor]:
        image = self._image(decibels).contiguous(memory_format=torch.channels_last)
        states = self.network(image, output_hidden_states=True).hidden_states
        return [state[0].mean(dim=1) for state in states[1:]]


class _VisionTransformer(_ImageEncoder):
    """ViT or DINOv2, on as many patches as the spectrogram fills."""

    default_layers = (2, 4)
    unused = ("pooler.", "layernorm.", "embeddings.mask_token")

    def _load(self, checkpoint: Checkpoint, config: Any) -> Any:
        network = super()._load(checkpoint, config)
        network.layernorm = torch.nn.Identity()  # It suits only the true last layer.
        return network

    def _n_bands(self, config: Any) -> int:
        return config.patch_size * max(round(_IMAGE_BANDS / config.patch_size), 1)

    def _run(self, decibels: torch.Tensor) -> list[torch.Tensor]:
        config = self.network.config
        overhang = -decibels.shape[1] % config.patch_size
        image = self._image(functional.pad(decibels, (0, overhang), mode="replicate"))
        options = (
            {"interpolate_pos_encoding": True} if config.model_type == "vit" else {}
        )
        states = self.network(image, output_hidden_states=True, **options).hidden_states
        n_rows = len(decibels) // config.patch_size
        return [
            state[0, 1:].unflatten(0, (n_rows, -1)).mean(dim=0).T
            for state in states[1:]
        ]


_KINDS: dict[str, type[Encoder]] = {
    "whisper": _Whisper,
    "resnet": _ResNet,
    "vit": _VisionTransformer,
    "dinov2": _VisionTransformer,
}


def load_encoder(checkpoint: Checkpoint, layers: tuple[int, ...] | None) -> Encoder:
    """Return a model's encoder. The last few are kept, and threads share them."""
    with _loading:
        return _load_encoder(checkpoint, layers)


@functools.lru_cache(maxsize=8)
def _load_encoder(checkpoint: Checkpoint, layers: tuple[int, ...] | None) -> Encoder:
    settings = checkpoint.settings()
    kind = str(settings.get("model_type"))
    if kind not in _KINDS or settings.get("quantization_config"):
        raise ValueError(
            "model must be a Whisper, ResNet, ViT or DINOv2 in the format of "
            f"transformers, and not quantised; {checkpoint.name!r} has the model_type "
            f"{kind}."
        )
    return _KINDS[kind](checkpoint, layers)


def _plain_config(checkpoint: Checkpoint) -> Any:
    """Keep only the architecture's own settings: others can name code to fetch."""
    settings = checkpoint.settings()
    kind = transformers.CONFIG_MAPPING[settings["model_type"]]
    own = kind().to_dict().keys() - transformers.PreTrainedConfig().to_dict().keys()
    own -= {"stage_names", "out_features", "out_indices"}
    return kind(**{key: settings[key] for key in own & settings.keys()})


def _mel_filters(*arguments: int) -> FloatArray:
    return mel_filter_bank(*arguments, norm="slaney", mel_scale="slaney").T
