"""The review page, as a browser shows it."""

import time

import numpy as np
import pytest
from matplotlib.image import imread

from sklearn_crackles import BreathCycles, CrackleEvents, Recording
from sklearn_crackles.quality import FLAGS
from sklearn_crackles.report._review import Review

pytestmark = pytest.mark.xdist_group("browser")

ODD = "<img src=x onerror=document.title='oops'> \"#?%20& {{ 1 }} $^$ 肺.wav"


def add(review, name, *, rate=4000, seconds=6, **changes):
    sound = np.random.default_rng(0).normal(size=seconds * rate)
    row = dict.fromkeys(FLAGS, False) | {
        "file": name,
        "n_crackles": 1,
        "n_breaths": 2,
        "crackles_per_breath": 0.5,
        "crackles_per_second": 1 / seconds,
        "expected_crackles_per_breath": 0.75,
        "inspiratory_crackle_rate": 1.25,
        "usable_share": 1 - 0.9 / seconds,
        "hum_removed": True,
        "dropouts_mended": False,
        "mark_state": "corrected",
    }
    return review.add(
        name,
        Recording(
            sound, rate, name=name, artefacts=[[1, 1.9]], artefact_kinds=["<cough>"]
        ),
        CrackleEvents([4], [4.005], two_cycle_duration=[0.005]),
        BreathCycles([0, 3], [1, 4], [3, 6]),
        row | changes,
    )


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    review = Review(tmp_path_factory.mktemp("review") / "a #folder")
    entries = [
        add(review, "plain.wav", rate=2000),
        add(review, "long.wav", seconds=90, clipped=True),
        add(review, ODD, rate=96_000, too_quiet=True, crackles_per_breath=np.nan),
    ]
    review.write(entries, [("<i>bad\udcff.wav", "it is <b>cut short.")])
    return review, entries


@pytest.fixture
def page(browser, written):
    browser.get_log("browser")
    browser.get((written[0].folder / "index.html").as_uri())
    yield browser
    assert not browser.get_log("browser")


def find(within, selector):
    return within.find_elements("css selector", selector)


def wait_until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def click(page, entry, x, how="click"):
    """Click a picture where it shows its pixel column ``x``."""
    from selenium.webdriver import ActionChains

    page.execute_script("arguments[0].scrollIntoView()", entry)
    (image,) = find(entry, "img")
    offset = (x / int(image.get_dom_attribute("width")) - 0.5) * image.rect["width"]
    moved = ActionChains(page, 0).move_to_element_with_offset(image, round(offset), 0)
    getattr(moved, how)().perform()


def test_it_writes_the_files_that_it_announced(written):
    review, _ = written
    found = {path for path in review.folder.rglob("*") if path.is_file()}
    assert found == set(review.paths(["plain.wav", "long.wav", ODD]))


def test_doubtful_recordings_come_first_and_names_stay_text(page):
    names = [one.get_property("textContent") for one in find(page, "h2")]
    assert names == [ODD, "long.wav", "plain.wav"]
    first = find(page, "article")[0]
    flags = [one.text for one in find(first, ".doubt")]
    assert flags == ["too quiet", "no count per breath"]
    assert "1 crackle and 2 breaths in 6.0 s. Crackles per breath: –" in first.text
    assert (
        find(page, "#failures li")[0].text == r"<i>bad\udcff.wav: it is <b>cut short."
    )
    assert page.title == "Review of 3 recordings"


@pytest.mark.parametrize(("position", "name"), [(0, ODD), (2, "plain.wav")], ids="ab")
def test_a_click_on_a_crackle_seeks_to_it_and_the_cursor_follows(
    page, written, position, name
):
    pixels = imread(written[0].paths([name])[1])[100:, :, :3]  # Below the legend.
    is_marker = np.abs(pixels - np.array([0xD5, 0x5E, 0]) / 255).max(axis=2) < 0.1
    x = np.nonzero(is_marker)[1].mean()
    entry = find(page, "article")[position]
    click(page, entry, x)
    image, cursor, audio = find(entry, "img, .cursor, audio")
    wait_until(lambda: audio.get_property("readyState") >= 2)
    assert audio.get_property("duration") == pytest.approx(6)
    assert audio.get_property("currentTime") == pytest.approx(4, abs=0.03)
    at_crackle = image.rect["x"] + x * image.rect["width"] / pixels.shape[1]
    assert cursor.rect["x"] == pytest.approx(at_crackle, abs=4)

    click(page, entry, x, "double_click")
    wait_until(lambda: audio.get_property("currentTime") > 4.3)
    assert cursor.rect["x"] > at_crackle + 20


def test_one_plays_at_a_time_and_a_long_picture_scrolls(page):
    first, long, _ = find(page, "article")
    find(page, "#slow")[0].click()
    click(page, first, 100, "double_click")
    (one,), (scroller, other) = find(first, "audio"), find(long, ".scroller, audio")
    wait_until(lambda: not one.get_property("paused"))
    page.execute_script("arguments[0].currentTime = 70; arguments[0].play()", other)
    wait_until(lambda: one.get_property("paused"))
    wait_until(lambda: scroller.get_property("scrollLeft") > 1000)
    assert other.get_property("playbackRate") == 0.5


def test_a_large_page_loads_only_what_is_in_view_and_can_be_searched(
    browser, written, tmp_path
):
    review, (plain, long, _) = written
    (tmp_path / "media").symlink_to(review.folder / "media")
    browser.get(Review(tmp_path).write([plain] * 499 + [long]).as_uri())
    count = "return [...document.querySelectorAll('{}')].filter(e => {}).length".format
    assert browser.execute_script(count("img", "e.loading == 'lazy'")) == 500
    assert browser.execute_script(count("audio", "e.readyState == 0")) == 500
    find(browser, "#search")[0].send_keys("Clip")
    assert browser.execute_script(count("article", "!e.hidden")) == 1


def test_the_evaluated_measures_and_the_artefacts_are_shown(page):
    text = find(page, "article")[0].text
    assert "Expected crackles per breath: 0.75" in text
    assert "Inspiratory crackle rate: 1.25" in text
    assert "second. Mains hum was removed. Your marks are counted." in text
    assert "15% of the time: <cough> 1.0–1.9 s." in text
