"""What an operator does at the page."""

from contextlib import contextmanager

from playwright.sync_api import expect


def scan(page, part):
    page.keyboard.type(part)
    page.keyboard.press("Enter")


def tap_after_reading(page, button):
    expect(page.locator(button)).to_be_visible()
    page.wait_for_timeout(700)
    page.tap(button)


def let_time_pass(page):
    """Move the page's clock on, and stop it there. What follows is then no bounce, and all comes in the same moment."""
    page.clock.set_fixed_time(page.evaluate("Date.now()") / 1000 + 5)


@contextmanager
def held_back(page, pattern):
    """These requests of the page wait until the block ends."""
    waiting, is_held = [], True
    page.route(pattern, lambda route: waiting.append(route) if is_held else route.continue_())
    yield
    is_held = False
    for route in waiting:
        route.continue_()


def shows(page, **texts):
    for name, text in texts.items():
        expect(page.locator(f"#{name.replace('_', '-')}")).to_contain_text(text)
