"""The operator page, in headless Chromium."""

import itertools
import json
import re
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest
from playwright.sync_api import expect

from gaugeline.daemon.status import State
from gaugeline.daemon.web.access import Role
from gaugeline.lots import part_state
from gaugeline.records.alarms import AlarmKind
from gaugeline.records.fault import Code
from gaugeline.records.verdict import Outcome
from tests.support import ROOT, eventually, free_port, patient
from tests.support.page import scan, tap_after_reading
from tests.support.stations import BY_HAND, PROCESS, SERVED, TWO_POINT, example, resistor, twenty

GOOD = "[simulation.channels.r]\nvalue = 1500.0\n"


def test_a_scanner_a_pedal_and_a_recipe_change(visit):
    running, page = visit(resistor(SERVED + GOOD.replace("1500.0", "1500.6")))
    expect(page.locator("#simulated")).to_be_visible()
    scan(page, "A17")
    expect(page.locator("#word")).to_have_text("REJECT")
    expect(page.locator("#verdict")).to_have_css("background-color", "rgb(192, 24, 43)")
    expect(page.locator("#part")).to_contain_text("A17")
    readings = running.status()["last"]["characteristics"][0]["raw"]
    assert len(readings) > 1
    expect(page.locator("#why circle")).to_have_count(len(readings))
    with page.expect_response("**/api/recipe"):
        page.tap("#recipe")
        page.get_by_role("button", name="b", exact=True).tap()
    page.keyboard.press("Enter")
    expect(page.locator("#word")).to_have_text("ACCEPT")
    expect(page.locator("#shift-table tr")).to_have_text([re.compile("Recipe"), "a0100.0%", "b100100.0%"])
    assert [(v["part"], v["recipe"]) for v in running.ok("GET", "/api/verdicts")] == [("A17", "a"), (None, "b")]
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_markup_in_a_part_id_stays_text(visit):
    running, page = visit(resistor(SERVED + GOOD))
    markup = "<img src=x onerror=alert(1)>\"'</div><script>alert(2)</script>"
    running.inspect(markup)
    expect(page.locator("#part")).to_contain_text(markup)
    assert page.locator("img").count() == 0


def test_the_operator_is_walked_through_a_calibration(visit):
    running, page = visit(resistor(SERVED + BY_HAND + GOOD))
    expect(page.locator("#blocked")).to_contain_text("not calibrated")
    page.tap("#calibrate")
    for words, left in (("Place low (1499.8 ohm)", "2"), ("Place high (1500.2 ohm)", "1")):
        expect(page.locator("#prompt")).to_have_text(words)
        expect(page.locator("#word")).to_contain_text(left)
        expect(page.locator("#live .value")).to_contain_text("ohm")
        tap_after_reading(page, "#done")
    expect(page.locator("#prompt")).to_have_text("Take high off")
    eventually(lambda: page.keyboard.press("Enter") or page.wait_for_timeout(300) or not running.status()["prompt"])
    expect(page.locator("#blocked")).to_be_hidden()
    page.tap("#inspect")
    expect(page.locator("#word")).to_have_text("ACCEPT")


@pytest.mark.parametrize("how", ["SIGKILL", "SIGSTOP"])
def test_a_lost_daemon_takes_the_accept_away(visit, how):
    running, page = visit(resistor(SERVED + GOOD))
    scan(page, "A")
    expect(page.locator("#word")).to_have_text("ACCEPT")
    running.process.send_signal(getattr(signal, how))
    expect(page.locator("#word")).to_have_text("NO CONNECTION")
    expect(page.locator("#inspect")).to_be_disabled()
    if how == "SIGSTOP":
        running.process.send_signal(signal.SIGCONT)
        expect(page.locator("#inspect")).to_be_enabled()


def test_an_injected_fault_raises_an_alarm_that_can_be_cleared(visit, cli, tmp_path):
    running, page = visit(resistor(SERVED + GOOD))
    page.select_option("#sim-fault", "stuck")
    with page.expect_response("**/api/simulation"):
        page.tap("#sim-inject")
    for _ in range(56):
        running.inspect()
    expect(page.locator("#word")).to_have_text("FAULT")
    expect(page.locator("#alarms")).to_contain_text("r is stuck")
    assert page.inner_text("#troubles").count("stuck") == 1
    page.locator("#alarms li", has_text="r is stuck").get_by_role("button").tap()
    scan(page, "a scan that missed")
    expect(page.locator("#change")).to_be_visible()
    page.fill("#change-by", "Ana")
    page.fill("#change-why", "new cable")
    page.tap("#change-confirm")
    expect(page.locator("#alarms")).not_to_contain_text("r is stuck")
    cleared = cli("history", tmp_path / "station.toml", "--simulate", "--json").row
    assert cleared.items() >= {"by": "Ana", "why": "new cable"}.items()


def test_a_part_that_was_put_in_doubt_says_so(visit):
    running, page = visit(resistor(SERVED + TWO_POINT + GOOD.replace("1500.0", "1500.1")))
    eventually(lambda: running.inspect("near")["verdict"] == "accept")
    running.disturb("drift", channel="r", amount=-0.15)
    running.ok("POST", "/api/calibrate")
    page.locator("#recent button", has_text="near").first.tap()
    expect(page.locator("#part-doubt")).to_contain_text("later put in doubt: r moved")


def test_an_operator_sees_what_is_locked_and_the_full_token_opens_it_once(visit, tmp_path):
    full, operator = "a-token-for-the-tests", "the-operators-own-token"
    (tmp_path / "operator.token").write_text(operator, "utf-8")
    tokens = f'token = "{full}"\noperator_token_file = "operator.token"\n'
    running, page = visit(resistor(SERVED + tokens + BY_HAND + GOOD))
    expect(page.locator("#login")).to_be_visible()
    scan(page, "not-the-token-at-all")
    expect(page.locator("#login-error")).to_contain_text("not the right token")
    scan(page, operator)
    expect(page.locator("#access")).to_have_text("Operator")

    page.tap("#calibrate")
    expect(page.locator("#change")).to_contain_text("The operator's token may not do this")
    page.fill("#change-token", operator)
    page.tap("#change-confirm")
    expect(page.locator("#change-error")).to_contain_text("not the right token")
    page.fill("#change-token", full)
    page.tap("#change-confirm")
    for words in ("Place low", "Place high", "Take high off"):
        expect(page.locator("#prompt")).to_contain_text(words)
        tap_after_reading(page, "#done")
    expect(page.locator("#word")).to_have_text("READY")
    scan(page, "A")
    expect(page.locator("#word")).to_have_text("ACCEPT")

    page.tap("#health")
    page.tap("#reload")
    expect(page.locator("#word")).to_have_text("READY")
    expect(page.locator("#change-token")).to_be_visible()
    expect(page.locator("#change-token")).to_have_value("")
    assert full not in page.evaluate("JSON.stringify([localStorage, sessionStorage])")
    page.fill("#change-by", "Ana")
    page.fill("#change-token", full)
    page.tap("#change-confirm")
    expect(page.locator("#change-lines")).to_contain_text("No limit, rule or characteristic changes")
    expect(page.locator("#change-by")).to_have_value("Ana")
    page.tap("#change-confirm")
    expect(page.locator("#notice")).to_contain_text("reloaded")
    assert running.events("reloaded")


def test_a_bar_has_its_limits_and_the_band_in_which_the_station_reads_again(visit):
    running, page = visit(resistor(SERVED + "[simulation.channels.r]\n" + PROCESS))
    results = [running.inspect(f"P{n}")["characteristics"][0] for n in range(120)]
    expect(page.locator("#part")).to_contain_text("P119")
    expect(page.locator("#rows :is(.lower, .upper)")).to_have_text(["1499.8", "1500.2"])
    # The page draws a row again when its chart arrives. So one script finds the bars and measures them.
    (tolerance,), bands = page.evaluate(
        """() => [".tolerance", ".again"].map((kind) =>
          [...document.querySelectorAll(`#rows ${kind}`)].map((bar) => bar.getBoundingClientRect().toJSON()))"""
    )
    drawn_and_done = set()
    for result in results:
        x = tolerance["x"] + tolerance["width"] * (result["raw"][0] - 1499.8) / 0.4
        if abs(result["raw"][0] - 1500) < 0.24:
            in_a_band = any(0 <= x - band["x"] <= band["width"] for band in bands)
            drawn_and_done.add((in_a_band, len(result["raw"]) > 1))
    assert drawn_and_done == {(True, True), (False, False)}
    accepted = sum(result["verdict"] == "accept" for result in results)
    expect(page.locator("#risk")).to_contain_text(f"Bad among the last {accepted} accepted: about")
    expect(page.locator("#risk")).to_contain_text("leaves out the seating of the part and the instrument's accuracy")


def test_both_charts_show_the_last_part_even_while_the_journal_is_slow(visit):
    running, page = accepted(visit)
    expect(page.locator("#run circle")).to_have_count(1)
    page.route(re.compile("api/(charts|shift|verdicts)"), lambda route: route.abort())
    for seq in range(2, 6):
        readings = running.inspect()["characteristics"][0]["raw"]
        expect(page.locator("#part")).to_contain_text(f"#{seq}")
        assert f"#{seq}:" in page.inner_text("#why-caption")
        assert (page.locator("#why circle").count(), page.locator("#run circle").count()) == (len(readings), seq)


def test_a_token_is_asked_for_and_a_group_is_shown(visit):
    _, page = visit(example("thermometers") + 'token = "a-token-for-the-tests"')
    page.fill("#token", "a-token-for-the-tests")
    page.keyboard.press("Enter")
    expect(page.locator("#groups tr")).to_have_count(6)
    expect(page.locator("#groups")).to_contain_text("20% of drift is shared")


def accepted(visit, more=""):
    running, page = visit(resistor(SERVED + more + GOOD))
    scan(page, "first")
    expect(page.locator("#word")).to_have_text("ACCEPT")
    return running, page


def test_a_scan_with_the_recipe_list_open_ends_the_accept_and_changes_no_recipe(visit):
    running, page = accepted(visit)
    page.tap("#recipe")
    scan(page, "b2")
    expect(page.locator("#no-recipe")).to_have_text("No recipe fits b2. No part was measured.")
    page.keyboard.press("Escape")
    expect(page.locator("#word")).to_have_text("READY")
    assert running.status().items() >= {"seq": 1, "recipe": "a"}.items()


def test_a_scan_with_no_connection_is_refused_for_good(visit):
    running, page = accepted(visit)
    running.process.send_signal(signal.SIGSTOP)
    expect(page.locator("#word")).to_have_text("NO CONNECTION")
    scan(page, "second")
    running.process.send_signal(signal.SIGCONT)
    expect(page.locator("#word")).to_have_text("NO VERDICT")
    expect(page.locator("#part")).to_contain_text("second")


def test_an_accept_ends_with_another_part_or_recipe(visit):
    running, page = accepted(visit, "[simulation.instruments.dmm]\nlatency = 1.5\n")
    with ThreadPoolExecutor() as pool:
        pool.submit(running.inspect, "other")
        expect(page.locator("#word")).to_have_text("BUSY")
    expect(page.locator("#word")).to_have_text("ACCEPT")
    running.ok("PUT", "/api/recipe", {"name": "b"})
    expect(page.locator("#word")).to_have_text("READY")
    scan(page, "third")
    scan(page, "hasty")
    expect(page.locator("#word")).to_have_text("NO VERDICT")
    expect(page.locator("#part")).to_contain_text("hasty")
    page.reload()
    expect(page.locator("#word")).to_have_text("READY")


def test_an_accept_ends_with_half_a_scan_or_the_tags_and_tab_ends_a_scan(visit):
    running, page = visit(resistor(SERVED + GOOD).replace('name = "test"', 'name = "test"\ntags = ["lot"]'))
    scan(page, "first")
    expect(page.locator("#word")).to_have_text("ACCEPT")
    page.keyboard.type("second")
    expect(page.locator("#word")).to_have_text("READY")
    page.keyboard.press("Tab")
    expect(page.locator("#part")).to_contain_text("second")
    page.tap("#tags")
    eventually(lambda: page.wait_for_timeout(50) or not running.status()["standing"])


def test_a_double_tap_or_a_gauge_that_sends_twice_answers_one_question(visit):
    running, page = visit(
        f"""
        station.name = "twice"
        instruments.caliper.driver = "keyboard"
        channels.c = {{ instrument = "caliper", noise = 0.01 }}
        [recipes.only.characteristics]
        left = {{ channel = "c", nominal = 12, tolerance = 0.2 }}
        right = {{ channel = "c", nominal = 12, tolerance = 0.2 }}
        thread.expect = true
        stamp.expect = true
        {SERVED}""",
        "?review=0",
    )
    page.clock.set_fixed_time(0)
    scan(page, "P")
    for question in ("left", "right"):
        expect(page.locator("#prompt")).to_contain_text(question)
        scan(page, "12.00")
    expect(page.locator("#notice")).to_have_text("Not counted: 12.00")
    expect(page.locator("#tags")).to_be_disabled()
    scan(page, "12.01")
    expect(page.locator("#prompt")).to_contain_text("thread")
    page.clock.set_fixed_time(5)
    page.tap("#yes")
    expect(page.locator("#prompt")).to_contain_text("stamp")
    page.tap("#yes")
    page.clock.set_fixed_time(10)
    page.tap("#no")
    expect(page.locator("#word")).to_have_text("REJECT")
    assert [own["raw"] for own in running.status()["last"]["characteristics"]] == [[12.0], [12.01], [1], [0]]


def test_a_blocked_station_shows_no_accept_and_a_retest_shows_what_came_before(visit):
    running, page = accepted(visit, TWO_POINT)
    scan(page, "first")
    expect(page.locator("#earlier")).to_contain_text("Attempt 2")
    running.disturb("drift", channel="r", amount=5)
    running.ok("POST", "/api/calibrate")
    expect(page.locator("#word")).to_have_text("BLOCKED")


def test_the_hand_gauge_bench_with_a_repeat_a_slip_and_a_restart(visit, daemon, tmp_path):
    text = example("bench").replace("127.0.0.1:0", f"127.0.0.1:{free_port()}")
    running, page = visit(text + "[simulation.channels.micrometer]\nvalue = 11.985\nnoise = 0\n", "?review=0")

    def answer(question, reading):
        expect(page.locator("#prompt")).to_contain_text(question)
        scan(page, reading)

    page.tap("#tags")
    scan(page, "L7")
    scan(page, "17")
    expect(page.locator("#tags")).to_have_text("lot L7 · operator 17")
    scan(page, "B1")
    page.tap("#sim-press")
    answer("collar", "18.5x")
    expect(page.locator("#reason")).to_have_text("Not counted: 18.5x")
    answer("collar", "18,004")
    answer("length", "30.01")
    tap_after_reading(page, "text=Take back length 30.01")
    answer("length", "30.18")
    expect(page.locator("#word")).to_have_text("Measure it again")
    answer("length", "30.16")
    tap_after_reading(page, "#yes")
    expect(page.locator("#word")).to_have_text("ACCEPT")
    verdict = running.status()["last"]
    assert [own["raw"] for own in verdict["characteristics"]] == [
        [pytest.approx(11.985, abs=0.005)],
        [18.004],
        [30.18, 30.16],
        [1],
    ]
    assert (verdict["characteristics"][2]["withdrawn"], verdict["tags"]["lot"]) == ([30.01], "L7")

    scan(page, "B2")
    answer("diameter", "11.99")
    expect(page.locator("#prompt")).to_contain_text("collar")
    running.kill()
    expect(page.locator("#word")).to_have_text("NO CONNECTION")
    running = daemon(tmp_path / "station.toml", "--simulate")
    expect(page.locator("#word")).to_have_text("NO VERDICT")
    expect(page.locator("#recent .fault")).to_have_text("! B2")
    expect(page.locator("#counts")).to_contain_text(re.compile(r"✓ 1\s✕ 0\s! 1"))
    assert running.status()["last"]["fault"] == "interrupted"


# The boxes of all text and charts, cut to what their scrolling parents show.
BOXES = """() => [...document.querySelectorAll(
  "body :is(h1, button, select, input, svg, summary, figcaption, #verdict > div, .rows li > *)")]
  .filter((node) => node.checkVisibility() && node.id !== "choices").map((node) => {
    const range = document.createRange();
    range.selectNodeContents(node);
    let { left, right, top, bottom } = (node.matches("#verdict > div") ? range : node).getBoundingClientRect();
    const frame = node.closest(".rows, #troubles")?.getBoundingClientRect();
    if (frame) [top, bottom] = [Math.max(top, frame.top), Math.min(bottom, frame.bottom)];
    return { name: node.id || node.textContent, left, right, top, bottom };
  }).filter((box) => box.bottom > box.top)"""


@pytest.mark.parametrize("language", ["en", "es"])
def test_with_twenty_characteristics_nothing_overlaps_and_the_failures_are_in_sight(visit, language):
    running, page = visit(twenty(), f"?lang={language}")
    calibrate(running)
    for n in range(14):
        running.inspect(f"HOUSING-2026-{min(n, 12):04}")
    expect(page.locator("#earlier")).to_contain_text("2")  # A second attempt needs one more line.
    expect(page.locator("#run circle")).to_have_count(14)
    for width, height in ((1024, 600), (1920, 1080)):
        page.set_viewport_size({"width": width, "height": height})
        for seen in ("#word", "#run", "#why", "#rows li:has-text('bore14')", "#rows li:has-text('bore19')"):
            expect(page.locator(seen)).to_be_in_viewport(ratio=0.99)
        boxes = page.evaluate(BOXES)
        assert len(boxes) > 80
        assert [box["name"] for box in boxes if box["right"] > width or box["bottom"] > height] == []
        assert [
            (a["name"], b["name"])
            for a, b in itertools.combinations(boxes, 2)
            if min(a["right"], b["right"]) > max(a["left"], b["left"]) + 1
            and min(a["bottom"], b["bottom"]) > max(a["top"], b["top"]) + 1
        ] == []
    expect(page.locator("#rows li")).to_have_count(20)
    for row in page.locator("#rows li").all():
        expect(row).to_be_in_viewport(ratio=0.99)
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def calibrate(running):
    progress = running.ok("POST", "/api/calibrate")
    while progress["prompt"]:
        progress = running.ok("POST", "/api/calibrate/continue")


def test_the_printed_report_has_its_answer_on_page_one(visit, program):
    running, page = visit(twenty())
    calibrate(running)
    for n in range(14):
        running.inspect(f"P{n}")

    def printed(query):
        page.goto(f"{running.url}api/report{query}")
        text = subprocess.check_output(
            [program("pdftotext"), "-layout", "-", "-"], input=page.pdf(prefer_css_page_size=True)
        )
        return text.decode().split("\f")[:-1]

    first, *rest = printed("")
    assert len(rest) <= 20 / 4 + 2  # A page holds the charts of four characteristics.
    assert re.search(r"bore14 .* 1\d high", first) and re.search(r"bore19 .* 1\d low", first)
    assert all(f"bore{n} " in first for n in range(1, 21))
    first, *details = printed("?part=P3")
    assert first.index("REJECTED") < first.index("bore1") < first.index("Signature")
    assert all(re.search(rf"^bore{n} .* ± .* (pass|fail)", first, re.MULTILINE) for n in range(1, 21))
    assert "Uncertainty budget" in details[0] and len(details) <= 2


def test_recent_parts_a_search_a_drift_and_an_unplugged_instrument(visit):
    more = "".join(f"[recipes.part-{n}]\ncharacteristics.r = {{ lower = {n}, upper = 2000 }}\n" for n in range(200))
    running, page = visit(
        resistor(SERVED + more + GOOD.replace("1500.0", "1500.1")).replace("noise = 0.04", "noise = 0.01")
    )
    verdicts = [running.inspect(f"P{n}") for n in range(9)]
    expect(page.locator("#rows .finding")).to_have_text("▲ shifted")
    page.locator("#recent button", has_text="P7").tap()
    expect(page.locator("#part-rows")).to_contain_text(f"{verdicts[7]['characteristics'][0]['raw'][0]:.8g}")
    page.keyboard.press("Escape")
    page.tap("#recipe")
    page.tap("#search")
    scan(page, "rt-123")
    expect(page.locator("#recipe-list button")).to_have_text(["part-123"])
    expect(page.locator("#recipe-list button")).to_be_focused()
    expect(page.locator("#word")).to_have_text("READY")
    page.keyboard.press("Escape")
    running.disturb("fault", instrument="dmm", fault="unplug")
    running.inspect()
    expect(page.locator("header #offline")).to_contain_text("dmm")


def test_every_language_has_every_word():
    page = ROOT / "controller/gaugeline/daemon/web/page"
    files = {path.stem: json.loads(path.read_bytes()) for path in (page / "words").iterdir()}
    source = "".join(path.read_text("utf-8") for path in page.glob("*.*"))
    needed = {*re.findall(r'(?:say\(|data-word=|data-label=)"([\w-]+)"', source), *State}
    needed |= {*Outcome, *(f"{kind}.{role}" for kind in ("role", "rights") for role in Role)}
    needed |= {*(f"fault.{code}" for code in Code), *(f"alarm.{kind}" for kind in AlarmKind)}
    needed |= {f"state.{state}" for state in part_state.State}
    assert (needed - files["en"].keys(), set(files)) == (set(), {"en", "de", "es", "zh"})
    for words in files.values():
        assert all(
            sorted(re.findall(r"{\w+}", words[key])) == sorted(re.findall(r"{\w+}", text))
            for key, text in files["en"].items()
        )


def test_recorded_and_computed_results_are_shown_explained_and_counted(visit):
    running, page = visit(
        f"""
        station.name = "sensor"
        instruments.dmm = {{ driver = "visa", resource = "TCPIP::127.0.0.1::5025::SOCKET" }}
        channels.idle = {{ instrument = "dmm", query = "IDLE?", unit = "V", noise = 0.001 }}
        channels.loaded = {{ instrument = "dmm", query = "LOAD?", unit = "V", noise = 0.001 }}
        simulation.channels = {{ idle.value = 12.5, loaded.value = 12.0 }}
        [recipes.only.characteristics]
        idle.record_only = true
        loaded.record_only = true
        drop = {{ formula = "idle - loaded", upper = 0.4, unit = "V", process = {{ mean = 0.5, sd = 0.001 }} }}
        {SERVED}""",
        "?lang=de",
    )
    scan(page, "S1")
    expect(page.locator("#reason")).to_have_text("drop: zu hoch")
    expect(page.locator("#rows .name")).to_have_text(["ƒ drop", "idle", "loaded"])
    expect(page.locator("#rows .finding")).to_have_text(["zu hoch", "nur erfasst", "nur erfasst"])
    shown = [float(text.removesuffix(" V")) for text in page.locator("#rows .value").all_inner_texts()]
    assert shown == pytest.approx([0.5, 12.5, 12.0], abs=0.01)
    expect(page.locator("#why-caption")).to_contain_text(re.compile(r"berechnet aus idle = 12\.\d+, loaded = 1"))
    page.locator("#rows li", has_text="idle").tap()
    expect(page.locator("#run circle")).to_have_count(1)
    assert running.status()["counts"] == {"accept": 0, "reject": 1, "fault": 0}
    assert 'gaugeline_results_total{verdict="recorded"} 2.0' in running.ok("GET", "/metrics")
    assert [result["name"] for result in running.ok("GET", "/api/verdicts/1/explanation")] == ["drop"]


def test_a_part_is_marked_in_its_details_with_a_name_and_a_reason(visit):
    running, page = accepted(visit)
    page.tap("#word")
    expect(page.locator("#mark-buttons button")).to_have_text(["Void", "Rework", "Scrap", "Note"])
    page.get_by_role("button", name="Scrap").tap()
    page.tap("#change-confirm")
    expect(page.locator("#change")).to_be_visible()
    page.fill("#change-by", "Ana")
    page.fill("#change-why", "<b>dropped</b>")
    page.tap("#change-confirm")
    expect(page.locator("#notice")).to_contain_text("The station will refuse first")
    scan(page, "first")
    expect(page.locator("#reason")).to_contain_text("This part was scrapped")
    page.tap("#word")
    expect(page.locator("#part-marks")).to_contain_text(re.compile("Scrap · Ana · .* · <b>dropped</b>"))
    page.get_by_role("button", name="Withdraw").tap()
    page.fill("#change-by", "Ben")
    page.fill("#change-why", "another part fell")
    with page.expect_response("**/api/marks"):
        page.tap("#change-confirm")
    assert running.inspect("first")["verdict"] == "accept"
    expect(page.locator("#word")).to_have_text("ACCEPT")
    running.ok("POST", "/api/marks", {"seq": 3, "as": "void", "why": "the wrong part"})
    expect(page.locator("#word")).to_have_text("READY")


def test_the_page_asks_for_what_the_recipe_requires(visit):
    text = resistor(SERVED + GOOD, recipe='require = ["part", "lot", "cavity"]')
    running, page = visit(text.replace("[station]", '[station]\ntags = ["lot"]'))
    expect(page.locator("#earlier")).to_contain_text("Missing: lot, cavity.")
    page.keyboard.press("Enter")
    expect(page.locator("#notice")).to_contain_text("needs the part's id")
    for part, answers in (("A1", ["L7", "2"]), ("A2", ["3"])):
        scan(page, part)
        expect(page.locator("#tag-title")).to_contain_text(part)
        expect(page.locator("#tag-fields input")).to_have_count(len(answers))
        for answer in answers:
            scan(page, answer)
        expect(page.locator("#part")).to_contain_text(part)
        expect(page.locator("#word")).to_have_text("ACCEPT")
    tags = [verdict["tags"] for verdict in running.ok("GET", "/api/verdicts")]
    assert tags == [{"lot": "L7", "cavity": "2"}, {"lot": "L7", "cavity": "3"}]

    running.ok("PUT", "/api/tags", {"tags": {"lot": ""}})
    expect(page.locator("#tags")).to_contain_text("?")
    scan(page, "(01)09501101530003(10)L8(21)S1")
    expect(page.locator("#tag-fields label")).to_have_text(["cavity"])


def test_a_reload_shows_its_changes_first(visit, write):
    running, page = accepted(visit)
    write(patient(resistor(SERVED + GOOD).replace("upper = 1500.2", "upper = 1500.9")))
    page.tap("#health")
    page.tap("#reload")
    expect(page.locator("#change-lines li")).to_have_text(["limits of a/r: upper from 1500.2 to 1500.9"])
    assert running.inspect()["characteristics"][0]["upper"] == 1500.2
    page.tap("#change-confirm")
    expect(page.locator("#notice")).to_contain_text("reloaded")
    assert running.inspect()["characteristics"][0]["upper"] == 1500.9
