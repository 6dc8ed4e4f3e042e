"""What happens in a new interpreter."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import sklearn_crackles

PACKAGE = Path(sklearn_crackles.__file__).parent
KATZ = """from sklearn_crackles.dsp import sliding_katz
print(sliding_katz([0, 0, 0, 1], 4).round(3))"""


def python(code, cwd=None, **variables):
    environment = os.environ | {key: str(value) for key, value in variables.items()}
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=cwd,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_heavy_libraries_wait_until_they_are_used():
    loaded = python("import sys, sklearn_crackles; print(*sys.modules)").split()
    heavy = {
        "arch",
        "emd",
        "librosa",
        "matplotlib",
        "numba",
        "openpyxl",
        "pywt",
        "skorch",
        "soundfile",
        "torch",
    }
    assert "sklearn_crackles.deep" in loaded
    assert not heavy & set(loaded)


def test_without_the_extras_the_rest_works_and_errors_say_what_to_install():
    output = python("""
import sys

class Absent:
    def find_spec(self, name, *details):
        if name in ("torch", "skorch", "arch"):
            raise ModuleNotFoundError(name)

sys.meta_path.insert(0, Absent())
import sklearn_crackles as skc
X = skc.datasets.make_crackle_signals(2).data
images = skc.deep.SpectrogramImage(32).transform(X)
garch = skc.FeatureExtractor("higuchi_fd_garch")
for model in (skc.deep.VGG16Classifier(), skc.deep.VGG16Features(), garch):
    try:
        model.fit(images, [0, 1])
    except ImportError as error:
        print(str(error).split(": ")[-1])
""")
    assert output.splitlines() == [
        f'pip install ".[{extra}]"' for extra in ("deep", "deep", "garch")
    ]


def test_emd_leaves_the_users_logging_alone(tmp_path):
    code = """
import logging, sklearn_crackles as skc
logging.basicConfig(filename="log", filemode="w", level="INFO", format="%(message)s")
mine = logging.getLogger("mine")
skc.EMDPeakDetector().transform(skc.datasets.make_crackle_signals(1).data)
mine.info("done")
"""
    assert python(code, cwd=tmp_path) == ""
    assert (tmp_path / "log").read_text() == "done\n"


def test_compiled_kernels_are_reused(tmp_path):
    first, second = (
        python(KATZ, NUMBA_CACHE_DIR=tmp_path, NUMBA_DEBUG_CACHE=1) for _ in range(2)
    )
    assert "data saved" in first
    assert "data loaded" in second
    assert "data saved" not in second


def test_an_install_with_nowhere_to_write(tmp_path):
    """Files stand where numba wants folders, which stops even the root user."""
    copy = shutil.copytree(
        PACKAGE, tmp_path / PACKAGE.name, ignore=shutil.ignore_patterns("__pycache__")
    )
    for module in copy.rglob("__init__.py"):
        (module.parent / "__pycache__").touch()
    (home := tmp_path / "home").touch()
    code = f"{KATZ}; import numba; print(numba.config.CACHE_DIR)"
    value, folder = python(
        code, cwd=tmp_path, HOME=home, XDG_CACHE_HOME=home, NUMBA_CACHE_DIR=""
    ).splitlines()
    assert value == "[1.075]"
    assert "sklearn_crackles-" in folder
    assert not Path(folder).exists()


def test_workers_start_together_on_a_cold_cache(tmp_path):
    code = """
import joblib, numpy as np, sklearn_crackles as skc
X = skc.datasets.make_crackle_signals(4, random_state=0).data
with joblib.parallel_config(backend="loky"):
    parallel = skc.WTFDSeparator(n_jobs=2).transform(X)
print(np.array_equal(parallel, skc.WTFDSeparator().transform(X)))
"""
    assert python(code, NUMBA_CACHE_DIR=tmp_path) == "True\n"
