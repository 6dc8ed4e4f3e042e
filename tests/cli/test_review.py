"""The review page, as a browser shows it."""

import re
import time

import numpy as np
import pytest
from matplotlib.image import imread

from sklearn_crackles import BreathCycles, CrackleEvents, Recording
from sklearn_crackles.pipelines import make_counter
from sklearn_crackles.quality import FLAGS
from sklearn_crackles.report._recordings import analyse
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
    find(first, ".counts summary")[0].click()
    assert "Crackles per breath: –" in first.text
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


def test_a_card_leads_with_the_rate_and_folds_the_other_counts_away(page):
    card = find(page, "article")[0]
    assert card.text.splitlines()[1].startswith(
        "Inspiratory crackle rate: 1.25 crackles/s"
    )
    assert "Mains hum was removed. Your marks are counted." in card.text
    assert "15% of the time: <cough> 1.0–1.9 s." in card.text
    assert "Expected" not in card.text
    find(card, ".counts summary")[0].click()
    assert "Expected crackles per breath: 0.75" in card.text


#: Three crackles 12 ms apart in the second breath, one in the first and one in none.
ONSETS = [0.8, 3, 3.012, 3.024, 5.5]


def review_of_marks(folder, **marks):
    """Review a hand-marked sound with a short burst at each of ``ONSETS``."""
    sound = np.random.default_rng(0).normal(0, 0.05, 48_000)
    for onset in ONSETS:
        sound[round(8000 * onset) :][:32] += np.sin(np.arange(32) * np.pi / 8)
    crackles = CrackleEvents(ONSETS, np.add(ONSETS, 0.004))
    recording = Recording(sound, 8000, crackles=crackles, **marks)
    analysis = analyse(make_counter("adaptive", artefacts=False), recording)
    found, review = analysis.found, Review(folder)
    row = analysis.row | {"file": "marked.wav"}
    entry = review.add("a", recording, found.crackles, found.clear_breaths, row)
    return review.write([entry]).as_uri()


@pytest.fixture(scope="module")
def marked(tmp_path_factory):
    with pytest.warns(UserWarning, match="marked by hand"):
        return review_of_marks(
            tmp_path_factory.mktemp("marked"),
            cycles=[[0.5, 2.5], [2.5, 4.5]],
            inspiration_end=[1.5, 3.5],
        )


def open_zoom(browser, address):
    browser.get_log("browser")
    browser.get(address)
    find(browser, ".zoom summary")[0].click()
    wait_until(lambda: find(browser, ".wave"))
    return browser


@pytest.fixture
def zoom(browser, marked):
    yield open_zoom(browser, marked)
    assert not browser.get_log("browser")


def press(page, *names):
    for name in names:
        find(page, f"button[name={name}]")[0].click()
    return find(page, ".shown")[0].text


def n_bursts(page):
    """Count the loud bursts in the sound that the zoom last played."""
    sound = np.array(page.execute_script("return [...played.getChannelData(0)]"))
    loud = np.flatnonzero(np.abs(sound) > 0.8 * np.abs(sound).max())
    return 1 + np.count_nonzero(np.diff(loud) > 40), sound.size / 8000


def test_the_counts_explain_each_other(zoom):
    find(zoom, ".counts summary")[0].click()
    text = find(zoom, "article")[0].text
    assert "Inspiratory crackle rate: 2.00 crackles/s" in text  # The median of 1 and 3.
    assert "Number of crackles: 5" in text
    assert (
        "Crackles per breath: 2.00\nThe 4 crackles inside the shaded breaths, divided "
        "by 2 breaths. This leaves out the 1 crackle outside them."
    ) in text


def test_the_zoom_opens_on_the_densest_breath_and_moves_between_breaths(zoom):
    assert press(zoom) == "Breath 2 of 2. From 2.50 to 4.50 s: 3 crackles."
    assert not find(zoom, "button[name=next]")[0].is_enabled()
    assert press(zoom, "previous") == "Breath 1 of 2. From 0.50 to 2.50 s: 1 crackle."
    assert "From 0.00 to 2.00 s" in press(zoom, "earlier")
    click(zoom, find(zoom, "article")[0], 1150)
    assert press(zoom).startswith("Outside the counted breaths. From 4.00 to 6.00 s")


def test_dense_crackles_come_apart_each_over_its_own_sound(zoom):
    assert "From 2.98 to 3.04 s: 3 crackles" in press(zoom, *["in"] * 5)
    points = find(zoom, ".wave")[0].get_dom_attribute("points")
    x, y = np.array(re.split("[ ,]", points), float).reshape(-1, 2).T
    height = np.abs(y - np.median(y))
    loud = x[height > 0.8 * height.max()]
    boxes = [
        [float(box.get_dom_attribute(name)) for name in ("x", "width")]
        for box in find(zoom, ".crackle rect")
    ]
    inside = [((left <= loud) & (loud <= left + width)).sum() for left, width in boxes]
    assert min(inside) > 0
    assert sum(inside) == loud.size
    assert np.diff(boxes, axis=0)[:, 0].min() > 200


def test_crackles_are_heard_alone_one_by_one_or_together(zoom):
    zoom.execute_script(
        "const { start } = AudioBufferSourceNode.prototype;"
        "AudioBufferSourceNode.prototype.start = function () {"
        "  window.played = this.buffer; start.call(this); }"
    )
    press(zoom, *["in"] * 5, "play")
    assert n_bursts(zoom) == (3, pytest.approx(2 / 32 + 0.35, abs=0.001))
    press(zoom, "singly")
    assert n_bursts(zoom) == (3, pytest.approx(3 * 0.35 + 0.052, abs=0.001))
    find(zoom, ".crackle path")[1].click()
    assert n_bursts(zoom) == (1, pytest.approx(0.35 + 0.015, abs=0.001))
    assert "3.012 s" in find(zoom, ".chosen title")[0].get_property("textContent")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_recording_without_breaths_can_be_zoomed(browser, tmp_path):
    page = open_zoom(browser, review_of_marks(tmp_path, cycles=np.empty((0, 2))))
    assert press(page) == "Outside the counted breaths. From 0.00 to 2.00 s: 1 crackle."
    lead = find(page, ".lead")[0].text
    assert lead == (
        "Inspiratory crackle rate: – no breathing steady noise no inspiratory rate "
        "no count per breath"
    )
    assert not page.get_log("browser")
