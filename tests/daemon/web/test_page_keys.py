"""A hurried operator at the page. Keys are sent without a pause, as a scanner sends them."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from playwright.sync_api import expect

from tests.support import eventually, free_port
from tests.support.page import held_back, let_time_pass, scan, shows
from tests.support.stations import BY_HAND, SERVED, resistor

GOOD = resistor(SERVED + "[simulation.channels.r]\nvalue = 1500.0\n")
TYPED = f"""
station.name = "typed"
instruments.caliper.driver = "keyboard"
channels.c = {{ instrument = "caliper", unit = "mm", noise = 0.01 }}
recipes.only.characteristics.width = {{ channel = "c", nominal = 12, tolerance = 0.2 }}
recipes.only.characteristics.length = {{ channel = "c", nominal = 30, tolerance = 0.2 }}
{SERVED}"""
NO_TIME_LIMIT = "?review=600"


def recorded(running):
    verdicts = running.ok("GET", "/api/verdicts")
    return [(one["part"], one["verdict"], [own["raw"] for own in one["characteristics"]]) for one in verdicts]


def burst(page, *lines):
    page.keyboard.type("".join(f"{line}\n" for line in lines))


def test_the_table_gives_each_line_one_safe_meaning(visit):
    _, page = visit(GOOD)

    def meanings(state, lines):
        script = """async ([state, lines]) => {
            const { kindOf, meaningOf } = await import("./page/keys.js");
            return lines.map((line) => meaningOf(state, kindOf(line)));
        }"""
        return page.evaluate(script, [state, lines])

    expected = {
        "opening": "ignore keep ignore keep",
        "lost": "refuse refuse ignore refuse",
        "ready": "inspect inspect too-late inspect",
        "ready-by-hand": "inspect ask too-late inspect",
        "is-it-an-id": "ignore ask too-late inspect",
        "measuring": "refuse refuse ignore refuse",
        "between": "ignore keep keep keep",
        "question": "ignore answer take-back answer",
        "load-again": "done answer ignore answer",
        "review": "done drop take-back done-and-keep",
        "prompt": "done refuse ignore refuse",
    }
    assert {state: " ".join(meanings(state, ["", "30.01", "<", "SN-1"])) for state in expected} == expected
    readings = ["30,01", "-.5", "+001.234", "1.2E-3", "3 cm", "１２．５", "y", "No", "30"]
    assert set(meanings("ready-by-hand", readings)) == {"ask"}
    assert set(meanings("ready-by-hand", ["12-345", "1E5", "30.01A", "2026/7", "<1", "N7"])) == {"inspect"}


def test_a_far_value_is_confirmed_and_the_last_one_is_taken_back(visit):
    running, page = visit(TYPED, NO_TIME_LIMIT)
    burst(page, "P1", "12.00", "3.001")
    shows(page, word="Is 3.001 right?", reason="29.8 … 30.2 mm")
    let_time_pass(page)
    burst(page, "", "30.19")
    shows(page, word="Measure it again", earlier="Reading 2 of at most 6 · The value is near a limit")
    scan(page, "30.019")
    shows(page, word="Last reading", prompt="length 30.019")
    page.keyboard.type("30.")
    let_time_pass(page)
    page.tap("#take-back")
    shows(page, word="Measure it again")
    expect(page.locator("#part-id")).to_have_value("")
    burst(page, "<", "30.1")
    shows(page, prompt="length 30.1")
    assert running.status()["seq"] == 0
    let_time_pass(page)
    burst(page, "", "")
    shows(page, word="ACCEPT")
    assert running.status()["last"]["characteristics"][1]["withdrawn"] == [30.019, 30.19]

    burst(page, "P2", "21")
    shows(page, yes="21 is right")
    let_time_pass(page)
    page.tap("#yes")
    shows(page, earlier="The value is outside the limits")
    burst(page, "21.01", "30")
    shows(page, word="Last reading")
    let_time_pass(page)
    page.tap("#done")
    shows(page, word="REJECT")
    assert recorded(running) == [("P1", "accept", [[12], [30.1]]), ("P2", "reject", [[21, 21.01], [30]])]


def test_readings_after_a_fault_become_no_ids(visit):
    running, page = visit(TYPED, "?review=0.01")
    burst(page, "P1", "12.19")
    shows(page, word="Measure it again")
    scan(page, "12.019")
    shows(page, word="FAULT")
    burst(page, "30.01", "y", "", "30")
    shows(page, prompt="Is 30 the id of a new part?", part="FAULT · P1", reason="The readings disagree")
    page.tap("#no")
    shows(page, word="FAULT")
    scan(page, "4711")
    page.tap("#yes")
    shows(page, prompt="Measure width", part="4711")
    assert running.status()["seq"] == 1


@pytest.mark.parametrize("query", ["?review=0", NO_TIME_LIMIT])
def test_no_key_is_lost_between_two_parts_and_the_verdict_is_still_told(visit, query):
    running, page = visit(TYPED.replace("nominal = 12,", "nominal = 12, max_readings = 1,"), query)
    let_time_pass(page)
    burst(page, "P1", "12.5", "30.01", "SN-778899")
    shows(page, part="SN-778899", notice="Last part: ✕ REJECT · P1 · width: too high")
    burst(page, "12.00", "30.02")
    page.keyboard.type("SN-77")
    if query == NO_TIME_LIMIT:
        step = eventually(lambda: (one := running.status()["question"]) and one["answer"] == "review" and one)["step"]
        running.ok("POST", "/api/answer", {"step": step})
    shows(page, recent="SN-778899")
    scan(page, "8900")
    shows(page, part="SN-778900", prompt="width")
    assert recorded(running) == [("P1", "reject", [[12.5], [30.01]]), ("SN-778899", "accept", [[12], [30.02]])]


def test_a_value_that_was_typed_ahead_is_no_repeat_and_half_a_reading_is_no_id(visit):
    running, page = visit(TYPED)
    scan(page, "P1")
    shows(page, prompt="width")
    with held_back(page, "**/api/answer"):
        burst(page, "12.19", "12.18")
    shows(page, word="Measure it again", notice="Not counted: 12.18")
    page.keyboard.type("12.")
    running.ok("POST", "/api/answer", {"step": running.status()["question"]["step"], "give_up": True})
    shows(page, recent="P1")
    scan(page, "SN-2")
    shows(page, prompt="Is 12.SN-2 the id")
    assert recorded(running) == [("P1", "fault", [[12.19]])]


def test_enter_does_what_has_the_focus(visit):
    running, page = visit(GOOD.replace("[station]", '[station]\ntags = ["lot"]'))
    let_time_pass(page)
    page.tap("#recipe")
    burst(page, "", "b", "")
    shows(page, recipe="Recipe: b")
    page.tap("#tags")
    burst(page, "L7", "")
    shows(page, tags="lot L7")
    let_time_pass(page)
    page.focus("#health")
    page.keyboard.press("Enter")
    expect(page.locator("#health-dialog")).to_be_visible()
    page.keyboard.press("Enter")
    expect(page.locator("#part-id")).to_be_focused()
    page.tap("#shift")
    scan(page, "A 1")
    shows(page, word="ACCEPT", part="A 1")
    let_time_pass(page)
    page.tap("#set-up")
    page.keyboard.press("Enter")
    shows(page, word="ACCEPT", part="#2")
    assert [part for part, _, _ in recorded(running)] == ["A 1", None]


def test_a_scan_right_after_the_last_step_of_a_calibration_is_kept(visit):
    _, page = visit(resistor(SERVED + BY_HAND + "[simulation.channels.r]\nvalue = 1500.0\n"))
    page.tap("#calibrate")
    for words in ("Place low", "Place high"):
        shows(page, prompt=words)
        let_time_pass(page)
        page.tap("#done")
    shows(page, prompt="Take high off")
    let_time_pass(page)
    with held_back(page, "**/api/calibrate/continue"):
        burst(page, "", "A1")
    shows(page, word="ACCEPT", part="A1")


def test_a_scan_before_the_page_is_ready_is_kept(visit):
    _, page = visit(GOOD)
    with held_back(page, "**/page/words/*"):
        page.reload()
        expect(page.locator("#part-id")).to_be_focused()
        scan(page, "early")
    shows(page, word="ACCEPT", part="early")


def test_a_long_label_with_control_codes_is_inspected_and_found(visit):
    running, page = visit(GOOD)

    def scan_the_label(record_separator):
        for text, code in (("[)>", record_separator), ("06", "]"), ("P77", "]"), ("SX9", "]"), ("Z", None)):
            page.keyboard.type(text)
            if code:
                page.keyboard.press(f"Control+{code}")
        page.keyboard.insert_text("x" * 900)
        for key in (f"Control+{record_separator}", "Control+d", "Enter"):
            page.keyboard.press(key)

    scan_the_label("^")
    shows(page, word="ACCEPT", part="X9")
    page.tap("#open-find")
    scan_the_label("6")
    expect(page.locator("#found-title")).to_have_text(f"{running.status()['last']['part']} · conforming")
    assert running.status()["seq"] == 1


def test_required_tags_that_are_scanned_at_once_land_in_their_fields(visit):
    running, page = visit(GOOD.replace("number = 1", 'number = 1\nrequire = ["lot", "cavity"]'))
    with held_back(page, "**/api/label*"):
        burst(page, "A1", "L7")
        page.keyboard.type("C")
    expect(page.locator("#tag-dialog")).to_be_visible()
    scan(page, "12")
    shows(page, word="ACCEPT")
    assert running.status()["last"]["tags"] == {"lot": "L7", "cavity": "C12"}


def test_the_pedal_says_that_the_part_is_loaded_again(visit):
    text = resistor(
        SERVED + "[simulation.channels.r]\nvalue = 1500.0\n",
        channel="noise = 0.01\nseating = 0.01",
        rule="reseat = true\nmin_readings = 2\n",
    )
    running, page = visit(text)
    scan(page, "A1")
    shows(page, word="Load it again")
    let_time_pass(page)
    burst(page, "", "")
    shows(page, word="ACCEPT", part="A1")
    for part, scanned, word in (("A2", "a2", "ACCEPT"), ("A3", "A4", "FAULT"), ("2", "1", "FAULT")):
        scan(page, part)
        shows(page, word="Load it again", part=part)
        scan(page, scanned)
        shows(page, word=word, part=part)
    assert [len(raw) for _, _, (raw,) in recorded(running)] == [2, 2, 1, 1]


def test_the_scan_of_another_part_ends_a_part_by_hand(visit):
    running, page = visit(TYPED, "?review=0")
    burst(page, "SN-1", "12.00")
    for slip in ("sn-1", "x30.01", "30.0.1", "3o"):
        scan(page, slip)
        shows(page, reason=f"Not counted: {slip}")
    scan(page, "SN-2")
    shows(page, word="FAULT", part="SN-1")
    scan(page, "SN-2")
    shows(page, prompt="width")
    with held_back(page, "**/api/answer"):  # The operator does not wait for the question about a repeat.
        burst(page, "12.19", "SN-3")
    shows(page, word="FAULT", part="SN-2")
    scan(page, "26-0017")
    shows(page, prompt="width")
    scan(page, "26-0018")
    shows(page, word="FAULT", part="26-0017")
    assert [verdict for _, verdict, _ in recorded(running)] == ["fault"] * 3


def test_what_is_typed_on_a_second_screen_becomes_no_reading(visit):
    running, page = visit(TYPED)
    page.tap("#open-find")
    with ThreadPoolExecutor() as pool:
        pool.submit(running.inspect, "P1")
        shows(page, prompt="width")
        scan(page, "12.1")
        shows(page, found_title="There is no part or lot 12.1")
        running.ok("POST", "/api/answer", {"step": running.status()["question"]["step"], "give_up": True})
    assert recorded(running) == [("P1", "fault", [[]])]


def test_a_required_tag_ends_with_tab_and_is_no_second_scan_of_the_part(visit):
    running, page = visit(GOOD.replace("number = 1", 'number = 1\nrequire = ["lot", "cavity"]'))
    scan(page, "A1")
    expect(page.locator("#tag-dialog")).to_be_visible()
    for line in ("A1", "L7", "3"):
        page.keyboard.type(line)
        page.keyboard.press("Tab")
    shows(page, word="ACCEPT")
    assert running.status()["last"]["tags"] == {"lot": "L7", "cavity": "3"}


def test_the_question_for_a_tag_does_not_hide_the_last_reject(visit):
    text = TYPED.replace("nominal = 12,", "nominal = 12, max_readings = 1,")
    _, page = visit(text.replace("station.name", 'recipes.only.require = ["cavity"]\nstation.name'), NO_TIME_LIMIT)
    let_time_pass(page)
    scan(page, "P1")
    expect(page.locator("#tag-dialog")).to_be_visible()
    scan(page, "3")
    shows(page, prompt="width")
    burst(page, "12.5", "30.01", "P2")
    shows(page, tag_title="P2", tag_dialog="Last part: ✕ REJECT · P1")


@pytest.mark.parametrize("how", ["kill", "stop"])
def test_after_a_restart_the_page_says_that_the_part_was_interrupted(visit, daemon, tmp_path, how):
    running, page = visit(
        TYPED.replace('[http]\nlisten = "127.0.0.1:0"', f'[http]\nlisten = "127.0.0.1:{free_port()}"')
    )
    burst(page, "P1", "12.00")
    shows(page, prompt="length")
    getattr(running, how)()
    shows(page, word="NO CONNECTION")
    running = daemon(tmp_path / "station.toml", "--simulate")
    for _ in range(2):
        shows(page, word="NO VERDICT", part="P1", reason="This part was interrupted")
        page.reload()
    scan(page, "30")
    shows(page, prompt="Is 30 the id")
    scan(page, "P1")
    shows(page, prompt="width")
    assert running.status()["interrupted"] is None
