"""Using the web page as a person would, by what it shows."""

import pytest

MARKUP = "<img src=x onerror=alert(1)>"


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def field(page, name):
    return page.get_by_label(name, exact=True).first


def chart(page, title):
    return page.get_by_role("img", name=title).locator("canvas")


def shown_price(page):
    text = page.locator(".headline strong").first.inner_text()
    return pytest.approx(float(text.replace(",", "").replace("−", "-")), abs=1.5 * 10.0 ** -len(text.partition(".")[2]))
