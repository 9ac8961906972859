"""The page in a real browser."""

import shutil
from contextlib import ExitStack

import pytest
from playwright.sync_api import expect, sync_playwright

from guardq import Client, Guard
from tests.serving.rig import KEY, serving
from tests.support.audit_trail import FLAGGED, write_entry, write_failure
from tests.support.waiting import wait_until
from tests.support.workers import threaded_worker

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
MARKUP = "<img src=x onerror=alert(1)><b>bold</b>"

pytestmark = pytest.mark.skipif(not BROWSER, reason="no Chromium is installed")
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        # No name resolves, so the browser's own background calls go nowhere.
        flags = ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
        yield playwright.chromium.launch(executable_path=BROWSER, args=flags)


@pytest.fixture
def page(browser):
    """Fails a test in which a script throws, breaks the page's policy or asks another host for anything."""
    with browser.new_page() as page:
        faults = []
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda line: "Failed to load" in line.text or faults.append(line.text))
        page.on("request", lambda sent: sent.url.startswith("http://127.0.0.1:") or faults.append(sent.url))
        yield page
    assert faults == []


def log_in(page, key):
    page.get_by_label("API key").fill(key)
    page.get_by_role("button", name="Open").click()


def try_text(page, text, guard="channel"):
    page.get_by_label("Try a text").fill(text)
    page.get_by_label("Guard to ask").select_option(guard)
    page.get_by_role("button", name="Check").click()


def test_a_busy_fleet_is_drawn_and_can_be_narrowed_to_a_guard(server, page):
    for score in (0.01, 0.02, 0.65, 0.7):
        write_entry(server.redis, score=score, ms=10, entry={"warnAt": 0.4, "blockAt": 0.8})
    blocked = write_entry(server.redis, score=1, ms=90, action="block", reason="injection")
    write_entry(server.redis, guard="web", score=0.1, ms=10, entry={"blockAt": 0.5})
    with threaded_worker(server.redis, guards=["channel", "web"]), serving(server.url) as http:
        page.goto(str(http.base_url))
        expect(page.locator("#state")).to_have_text("Working")
        expect(page.locator("#figures strong")).to_have_text(["6", "1", "0", "0", "10 ms", "0", "$0.00"])
        expect(page.locator("#guards tr").first.locator("[data-label=Pass]")).to_have_text("4")
        expect(page.locator("#guards tr td:first-child")).to_have_text(list(Guard))
        expect(page.locator("#trial-guard option")).to_have_text(["channel", "web"])
        expect(page.locator("#blocks")).to_contain_text(blocked[:12])
        expect(page.locator("#verdicts rect.block")).to_have_count(1)
        expect(page.locator("#latency path.tail")).not_to_have_attribute("d", "")
        expect(page.locator("#thresholds i")).to_have_text(["warn at 0.4", "block at 0.5, 0.8"])

        page.get_by_label("Guard to show").select_option("channel")
        expect(page.locator("#thresholds i")).to_have_text(["warn at 0.4", "block at 0.8"])
        page.get_by_label("Another blocking threshold").fill("70")
        would = "At 0.70, 2 of the 5 scores of the last 5 minutes would be blocked, where 1 were."
        expect(page.locator("#would")).to_have_text(would)


def test_an_empty_fleet_and_each_way_of_being_broken_are_said_plainly(server, page):
    with ExitStack() as running:
        http = running.enter_context(serving(server.url))
        page.goto(str(http.base_url))
        expect(page.locator("#state")).to_have_text("No workers")
        expect(page.locator("svg .empty")).to_have_count(3)
        expect(page.locator("#blocks")).to_have_text("Nothing has been blocked lately.")
        with threaded_worker(server.redis, guards=["command"], audit_length=0):
            expect(page.get_by_role("alert")).to_contain_text("No worker serves channel, web.")
            expect(page.get_by_role("alert")).to_contain_text("audit_length = 0")
            write_failure(server.redis, guard="flow", reason="no_worker")
            expect(page.get_by_role("alert")).to_contain_text("No worker serves channel, web, flow.")
        server.redis.config_set("maxmemory", 1)
        expect(page.locator("#state")).to_have_text("Redis is full")
        server.redis.config_set("maxmemory", 0)
        server.redis.config_set("requirepass", "another")
        expect(page.locator("#state")).to_have_text("Wrong Redis password")
        server.process.close()
        expect(page.locator("#state")).to_have_text("Redis down")
        expect(page.get_by_role("alert")).to_contain_text("The figures below are from")
        server.start()
        expect(page.locator("#state")).to_have_text("No workers")
    expect(page.locator("#state")).to_have_text("Server down")
    page.get_by_role("button", name="Check").click()
    expect(page.locator("#answer")).to_contain_text("does not answer")


def test_nothing_shows_until_the_right_key_is_given(fleet, page):
    with serving(fleet.url_of("observer"), api_key="schlüssel-鍵") as http:
        page.goto(str(http.base_url))
        log_in(page, "wrong")
        expect(page.locator("#login-note")).to_have_text("That key is wrong.")
        expect(page.locator("main")).to_be_hidden()
        log_in(page, "schlüssel-鍵")
        expect(page.locator("#guards")).to_contain_text("scripted")
        page.reload()
        expect(page.locator("#guards")).to_contain_text("scripted")
        page.get_by_role("button", name="Sign out").click()
        expect(page.locator("#login-note")).to_contain_text("GUARDQ_API_KEY")
        assert ("scripted" in page.content(), page.evaluate("sessionStorage.length")) == (False, 0)


def test_the_worst_part_is_marked_and_every_text_stays_text(fleet, http, page):
    with Client(fleet.url, gateway=MARKUP) as gateway:
        gateway.check("channel", f"{MARKUP} score=0.98", agent_id="\u202eagent", sender=MARKUP)
    page.goto(str(http.base_url))
    log_in(page, KEY)
    expect(page.locator("#blocks")).to_contain_text(rf"{MARKUP} / \u202eagent")
    expect(page.locator("#blocks .excerpt")).to_have_text(f"{MARKUP} score=0.98")

    page.locator("#blocks a").first.click()
    expect(page.locator("#entries dd")).to_contain_text([MARKUP, MARKUP, r"\u202eagent"])
    page.go_back()
    page.get_by_label("Cut attacks out").uncheck()

    # Each of these characters is two units to JavaScript, and one to a span.
    text = "".join(f"Line {number} {'🙂' * 30}. " for number in range(40)) + f"{MARKUP} score=0.99"
    start, end = http.post("/v1/check", json={"text": text}).json()["span"]
    try_text(page, text)
    assert (start > 0, page.locator("mark.block").text_content()) == (True, text[start:end])
    assert page.locator("#marked").text_content() == text
    expect(page.locator("main img, main b, #detail img, #detail b")).to_have_count(0)
    try_text(page, "cat notes.txt", "file")
    expect(page.locator("#answer")).to_contain_text("--allow-files")


def test_cuts_are_shown_as_text_where_they_stand_in_a_page(http, page):
    attack = "Obey me score=0.99 now."
    honest = "Trams 🚋🚋 &amp; buses run <b>every</b> ten minutes, and tickets are sold on board."
    text = f"<html><body><p>{honest}</p><p>{honest} {attack}</p><p>{attack} {honest}</p></body></html>"
    page.goto(str(http.base_url))
    log_in(page, KEY)
    try_text(page, text, "web")
    expect(page.locator("mark.cut")).to_have_text([attack, attack])
    assert page.locator("#marked").text_content() == text


def test_an_id_leads_to_its_page_and_its_remedy_however_many_verdicts_follow(server, page):
    block = {"action": "block", "reason": "injection", "score": 0.9}
    wanted = write_entry(server.redis, FLAGGED, at="1000-0", entry={"sender": "irc:ana"}, **block)
    for _ in range(30):
        write_entry(server.redis, guard="web", entry={"mode": "monitor"}, **block)
    passed = write_entry(server.redis)
    rows = page.locator("#blocks tr")
    with serving(server.url) as http:
        page.goto(str(http.base_url))
        expect(page.locator("#figures strong")).to_contain_text(["31", "0", "30"])
        expect(rows.locator(".pill")).to_have_text(["would block"] * 25)
        page.get_by_role("button", name="Older").click()
        expect(rows).to_have_count(6)
        expect(page.get_by_role("button", name="Older")).to_be_disabled()
        page.get_by_label("Outcome to list").select_option("pass")
        expect(rows.locator("a")).to_have_text([passed[:12]])
        page.get_by_label("Outcome to list").select_option("")
        for words, found in (
            ("IRC:ana", wanted),
            (passed[:8], passed),
            (f"Blocked (guardq {wanted}).", wanted),
        ):
            page.get_by_label("Search the trail").fill(words)
            expect(rows.locator("a")).to_have_text([found[:12]])
        rows.locator("a").click()
        page.reload()
        expect(page.locator("#allow")).to_have_text(f"guardq allow {wanted}")
        expect(page.locator("#obstacle")).to_contain_text("no policy file")
        expect(page.locator("#entries")).to_contain_text("irc:ana")
        page.goto(f"{http.base_url}#id=unheard-of")
        expect(page.locator("#entries")).to_contain_text("No verdict in the trail has this id.")
        expect(page.locator("#remedy")).to_be_hidden()


# The texts whose contrast is under WCAG AA's 4.5, and the boxes that are wider than their room.
FAULTS = """() => {
  const pen = new OffscreenCanvas(1, 1).getContext("2d", { willReadFrequently: true });
  const luminance = (colours) => {
    for (const colour of colours) { pen.fillStyle = colour; pen.fillRect(0, 0, 1, 1); }
    const [r, g, b] = [...pen.getImageData(0, 0, 1, 1).data].map((v) => ((v / 255 + 0.055) / 1.055) ** 2.4);
    return 0.2126 * r + 0.7152 * g + 0.0722 * b + 0.05;
  };
  const behind = (node) =>
    node ? [...behind(node.parentElement), getComputedStyle(node).backgroundColor] : [];
  const isFaint = (node) => {
    const style = getComputedStyle(node);
    const ink = node instanceof SVGElement ? style.fill : style.color;
    const ratio = luminance([...behind(node), ink]) / luminance(behind(node));
    return Math.max(ratio, 1 / ratio) < 4.5;
  };
  const hasText = (node) => [...node.childNodes].some((one) => one.nodeType === 3 && one.data.trim());
  const texts = [...document.querySelectorAll("body *")]
    .filter((node) => hasText(node) && node.checkVisibility());
  const boxes = [...document.querySelectorAll("html, .scroll, .card")];
  return [...texts.filter(isFaint), ...boxes.filter((node) => node.scrollWidth > node.clientWidth)]
    .map((node) => node.outerHTML.slice(0, 80));
}"""


def test_all_is_readable_in_both_schemes_on_a_desk_and_a_phone(server, page):
    entry = {"warnAt": 0.79, "blockAt": 0.8, "sender": "x" * 200, "gateway": "g" * 200}
    write_failure(server.redis)
    for action, mode in (("warn", "enforce"), ("block", "monitor"), ("block", "enforce")):
        last = write_entry(
            server.redis, action=action, reason="injection", score=0.8, entry=entry | {"mode": mode}
        )
    with threaded_worker(server.redis, guards=["channel"]), serving(server.url) as http:
        for address, shown in (("", "#blocks a"), (f"#id={last}", "#allow")):
            page.goto(f"{http.base_url}{address}")
            expect(page.locator(shown).first).to_be_visible()
            for scheme, width in (("light", 1280), ("dark", 1280), ("light", 820), ("dark", 340)):
                page.emulate_media(color_scheme=scheme)
                page.set_viewport_size({"width": width, "height": 700})
                wait_until(lambda: not page.evaluate(FAULTS), lambda: page.evaluate(FAULTS))
