"""The page finds any part, and what it says is true now."""

import pytest
from playwright.sync_api import expect

from gaugeline.common.version import VERSION
from gaugeline.records.reader import Reader
from gaugeline.records.verdict import Check
from tests.support import patient
from tests.support.page import let_time_pass, scan, shows, tap_after_reading
from tests.support.stations import BY_HAND, CALIBRATED_BY_HAND, SERVED, TWO_POINT, resistor

GOOD = "[simulation.channels.r]\nvalue = 1500.0\n"
TOO_HIGH_FOR_A = "[simulation.channels.r]\nvalue = 1500.6\n"
FULL, OPERATOR = "a-token-for-the-tests", "the-operators-own-token"
TOKENS = f'token = "{FULL}"\noperator_token_file = "operator.token"\n'


def confirm(page, **fields):
    for name, text in fields.items():
        page.fill(f"#change-{name}", text)
    page.tap("#change-confirm")


def test_an_earlier_part_and_its_lot_are_found_and_nothing_is_inspected(visit):
    running, page = visit(resistor(SERVED + TOO_HIGH_FOR_A))
    running.inspect("A17", tags={"lot": "L7"})
    running.inspect("a17", recipe="b")
    shows(page, word="ACCEPT", earlier="This part was rejected under the recipe a")
    for n in range(18):
        running.inspect(f"P{n}", tags={"lot": "L7"})
    shows(page, part="P17")
    page.tap("#open-find")
    scan(page, "nothing")
    shows(page, found_title="There is no part or lot nothing.", word="READY")
    scan(page, "L7")
    shows(page, found_title="Lot L7 · parts: 19")
    page.locator("#found button").first.tap()
    shows(page, found_title="a17 · rejected")
    expect(page.locator("#found button")).to_contain_text(["ACCEPT · b", "REJECT · a", "Lot L7"])
    assert "a17" in running.ok("GET", "/" + page.get_attribute("#found-certificate", "href"))

    page.locator("#found .reject").tap()
    shows(page, part_detail=page.evaluate("new Date().getFullYear() + '-'"))
    page.get_by_role("button", name="Concession").tap()
    confirm(page, by="Ana", why="agreed")
    shows(page, found_title="rejected, with a concession", found="Concession · Ana · agreed")
    page.locator("#found .accept").tap()
    scan(page, "P3")
    shows(page, found_title="P3 · conforming")
    assert running.status()["seq"] == 20


def test_what_was_found_follows_a_retest_a_mark_and_a_doubt(visit):
    running, page = visit(resistor(SERVED + TWO_POINT + GOOD))
    for part in ("1001", "1002"):
        running.inspect(part, tags={"lot": "1002" if part == "1001" else "1003"})
    page.tap("#open-find")
    scan(page, "1002")
    shows(page, found_title="1002 · conforming")
    page.get_by_role("button", name="Look for a lot").tap()
    shows(page, found="1001 · conforming")
    running.disturb("drift", channel="r", amount=0.3)
    assert running.inspect("1001")["verdict"] == "reject"
    shows(page, found="1001 · rejected")
    scan(page, "1002")
    page.locator("#found .accept").tap()
    running.ok("POST", "/api/calibrate")
    shows(page, found_title="in doubt", part_doubt="r moved")
    running.ok("POST", "/api/marks", {"as": "scrap", "seq": 2, "by": "Ana", "why": "dropped"})
    shows(page, found_title="scrapped", part_marks="dropped")


def test_a_reject_that_is_void_is_held_against_no_part(visit):
    running, page = visit(resistor(SERVED + TOO_HIGH_FOR_A))
    running.inspect("A17")
    running.inspect("A17", recipe="b")
    shows(page, earlier="rejected under the recipe a")
    running.ok("POST", "/api/marks", {"as": "void", "seq": 1, "by": "Ana", "why": "the wrong part"})
    expect(page.locator("#earlier")).to_be_empty()
    for _ in range(2):
        running.inspect("A17", recipe="a")
    shows(page, earlier="Attempt 2. Before: Void, REJECT")


def test_the_recent_parts_page_back_and_show_where_long_ids_differ(visit):
    running, page = visit(resistor(SERVED + GOOD))
    for part in (*(f"HOUSING-{n}-2026-LINE-3" for n in (17, 18)), *(f"HOUSING-2026-{n:04}" for n in range(8))):
        running.inspect(part)
    newest = [f"✓ …26-{n:04}" for n in reversed(range(8))]
    for _ in range(2):
        expect(page.locator("#recent button")).to_have_text(newest)
        page.reload()
    page.tap("#older")
    expect(page.locator("#recent button")).to_have_text(["✓ …ING-18…", "✓ …ING-17…"])
    expect(page.locator("#older")).to_be_disabled()
    page.tap("#newer")
    expect(page.locator("#recent button")).to_have_text(newest)
    page.tap("#word")
    expect(page.locator("#part-dialog")).to_be_visible()
    running.kill()
    shows(page, word="NO CONNECTION")
    expect(page.locator("#part-dialog")).to_be_hidden()


def test_a_calibration_ends_its_fault_and_a_refused_reload_stays_in_sight(visit, write):
    text = resistor(SERVED + BY_HAND.replace('"8h"', '["4h", "50 parts"]') + GOOD)
    running, page = visit(text)
    scan(page, "A")
    shows(page, word="FAULT", reason="Calibrate")
    progress = running.ok("POST", "/api/calibrate")
    while progress["prompt"]:
        progress = running.ok("POST", "/api/calibrate/continue")
    shows(page, word="READY", health="or 50 parts")

    write("this is no station file")
    page.tap("#health")
    shows(page, version=f"Gaugeline {VERSION}")
    page.tap("#reload")
    expect(page.locator("#notice")).to_have_css("border-left-color", "rgb(192, 24, 43)")
    page.reload()
    shows(page, troubles="The edited station file was refused")
    write(patient(text))
    running.ok("POST", "/api/reload")
    expect(page.locator("#troubles")).to_be_hidden()


def test_a_step_needs_one_calibration_and_a_confirmation_with_a_name(visit):
    running, page = visit(resistor(SERVED + TWO_POINT + GOOD))
    for part in ("A", "a", "B"):
        running.inspect(part)
    running.disturb("drift", channel="r", amount=0.3)
    let_time_pass(page)
    page.dblclick("#calibrate")
    shows(page, word="BLOCKED", notice="Done, but the station is still blocked.", alarms="r has moved far")
    page.tap("#calibrate")
    page.locator("#alarms li", has_text="has moved far").get_by_role("button").tap()
    confirm(page, by=" ")
    expect(page.locator("#change-by")).to_be_focused()
    confirm(page, by="Ana")
    shows(page, word="READY")
    expect(page.locator("#notice")).to_be_hidden()
    status = running.status()
    assert status["calibrations"][0]["seq"] == 2
    (moved,) = status["alarms"]
    assert "and 2 of the accepted parts" in moved["message"]


def test_a_check_keeps_its_name_and_reason_and_counts_parts_in_doubt(visit, tmp_path):
    (tmp_path / "operator.token").write_text(OPERATOR, "utf-8")
    check = 'checks = [{ name = "gold", expect = "accept", every = "8h" }]'
    running, page = visit(resistor(SERVED + TOKENS + GOOD, recipe=check))
    scan(page, OPERATOR)
    shows(page, access="Operator", health="Checks due: 1", health_list="The check part gold is due")

    def prove():
        let_time_pass(page)
        page.tap("#prove")
        confirm(page, by="Ana", why="new shift", token=FULL)
        for words in ("Place gold", "Take gold off"):
            shows(page, prompt=words)
            let_time_pass(page)
            page.tap("#done")

    prove()
    shows(page, notice="Done, and in order.", health_list="The check part gold is in order")
    with Reader(tmp_path / "station.sim.db") as journal:
        assert (journal.get(Check, 1).by, journal.get(Check, 1).why) == ("Ana", "new shift")
    for seq, part in enumerate(("A", "a", "B"), 1):
        scan(page, part)
        shows(page, part=f"#{seq}")
    body = {"action": "drift", "channel": "r", "amount": 3}
    running.request("POST", "/api/simulation", body, Authorization=f"Bearer {FULL}")
    prove()
    shows(page, alarms="Accepted parts to set aside: 2.", health_list="gave the wrong result", notice="did not pass")


def test_an_operators_screen_asks_for_the_full_token_in_a_calibration_by_hand(visit, tmp_path):
    (tmp_path / "operator.token").write_text(OPERATOR, "utf-8")
    _, page = visit(CALIBRATED_BY_HAND + SERVED + TOKENS)
    scan(page, OPERATOR)
    page.tap("#calibrate")
    confirm(page, token=FULL)
    tap_after_reading(page, "#done")
    shows(page, prompt="Measure c")
    page.reload()
    shows(page, prompt="Measure c", access="Operator")
    scan(page, "12.00")
    shows(page, change="The operator's token may not do this")
    with page.expect_response("**/api/answer"):
        confirm(page, token=FULL)
    scan(page, "12.01")
    shows(page, prompt="Take block off")
    tap_after_reading(page, "#done")
    shows(page, word="READY")


def test_a_clean_up_is_given_up_with_a_name_and_a_reason(visit):
    seated = {"channel": "noise = 0.01\nseating = 0.01", "rule": "reseat = true\nmin_readings = 2\n"}
    running, page = visit(resistor(SERVED + GOOD, recipe='after = "OUTP OFF"', **seated))
    scan(page, "A")
    shows(page, word="Load it again")
    running.disturb("fault", instrument="dmm", fault="unplug")
    tap_after_reading(page, "#done")
    page.get_by_role("button", name="Give up the clean-up").tap()
    confirm(page, by="Ana")
    expect(page.locator("#change-why")).to_be_focused()
    with page.expect_response("**/api/give-up") as given_up:
        confirm(page, why="switched off by hand")
    assert [one["by"] for one in given_up.value.json()["given_up"]] == ["Ana"]
    expect(page.locator("#alarms")).not_to_contain_text("Give up")


# Whatever is wider than its box or the screen. Only the start of an id in the recent parts may be cut.
CUT = """() => [...document.querySelectorAll(
  "body *:not(svg *, .bar, .bar *, #recent span, #recent span *, input, select)")]
  .filter((node) => node.checkVisibility() && node.textContent.trim())
  .filter((node) => node.scrollWidth > node.clientWidth + 1 && node.clientWidth
    || node.getBoundingClientRect().right > innerWidth)
  .map((node) => node.id || node.textContent)"""


@pytest.mark.parametrize("language", ["de", "zh"])
def test_no_text_is_cut_on_a_phone(visit, language):
    running, page = visit(resistor(SERVED + TWO_POINT + TOO_HIGH_FOR_A), f"?lang={language}")
    page.set_viewport_size({"width": 360, "height": 740})
    running.inspect("GEHAEUSE-2026-LINIE-3-000017")
    shows(page, part="000017")
    assert page.evaluate(CUT) == []
    for opener in ("#word", "#shift", "#health", "#recipe", "#open-find"):
        page.tap(opener)
        assert page.evaluate(CUT) == []
        page.keyboard.press("Escape")
    running.disturb("fault", instrument="dmm", fault="unplug")
    running.inspect()
    expect(page.locator("#offline")).to_be_visible()
    assert page.evaluate(CUT) == []
    running.kill()
    expect(page.locator("#verdict")).to_have_class("lost")
    assert page.evaluate(CUT) == []
