import os
import shutil
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings

from sklearn_crackles import group_by_patient
from sklearn_crackles.datasets import make_crackle_signals, make_ipf_cohort

matplotlib.use("Agg")
settings.register_profile(
    "quick", max_examples=25, deadline=None, derandomize=True, database=None
)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def data_folder():
    folder = os.environ.get("SKLEARN_CRACKLES_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs real recordings: SKLEARN_CRACKLES_DATA names no folder")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def browser(tmp_path_factory):
    """Headless Chromium, as a Selenium WebDriver. Nothing is ever downloaded."""
    webdriver = pytest.importorskip("selenium.webdriver")
    names = ["chromium", "chromium-browser", "google-chrome"]
    program = next(filter(None, map(shutil.which, names)), None)
    driver = shutil.which("chromedriver")
    if not (program and driver):
        pytest.skip("needs Chromium and chromedriver on PATH")
    # With both paths given, Selenium's own downloader does not run; these make sure.
    os.environ.update(SE_OFFLINE="true", SE_AVOID_STATS="true")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for flag in [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1",
        "--mute-audio",
        "--window-size=1280,900",
        f"--user-data-dir={tmp_path_factory.mktemp('chromium')}",
    ]:
        options.add_argument(flag)
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")  # Chromium refuses root otherwise.
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as session:
        yield session


@pytest.fixture(scope="session")
def simulated():
    return make_crackle_signals(4, snr=5, random_state=0)


@pytest.fixture(scope="session")
def cohort():
    return make_ipf_cohort(12, n_sites=2, duration=9, random_state=0)


@pytest.fixture(scope="session")
def patients(cohort):
    return group_by_patient(cohort.data, cohort.target, cohort.patient)


@pytest.fixture(scope="session")
def mixed():
    """Recordings of different lengths and rates."""
    return [
        make_crackle_signals(
            1, n_crackles=4, n_samples=size, sample_rate=rate, snr=5, random_state=size
        ).data[0]
        for size, rate in [(2001, 4000), (5003, 8000), (15_000, 44_100), (3000, 4000)]
    ]
