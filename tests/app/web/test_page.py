import json
import math
import re
import shlex
import uuid

import pytest
from playwright.sync_api import expect

from tests.clusters import Cluster
from tests.files import CLEAN, black_scholes
from tests.pages import MARKUP, chart, field, press, shown_price
from tests.services import slow_request


def test_price(visit, service):
    with visit(service, "price", expected_error="status of 422") as page:
        field(page, "example").select_option("European vanilla")
        field(page, "volatility").fill("20")
        field(page, "volatility").press("Enter")
        expect(field(page, "volatility")).to_have_accessible_description(re.compile("0.2 means 20 %"))
        expect(field(page, "volatility")).to_be_focused()
        field(page, "volatility").fill("25%")
        field(page, "delta").check()
        press(page, "Copy as curl")
        command = shlex.split(page.evaluate("navigator.clipboard.readText()"))
        press(page, "Price")
        expect(chart(page, "Value against spot")).to_be_visible()
        truth = black_scholes("call", 100, 1, 100, 0.25, 0.03)
        assert truth == shown_price(page)
        assert service.client.post(command[1], content=command[-1]).json()["price"] == pytest.approx(truth)

        field(page, "example").select_option("performance award")
        press(page, "Price")
        expect(chart(page, "Rank probabilities")).to_be_visible()
        expect(chart(page, "Value against spot")).to_be_visible()
        page.reload()
        expect(field(page, "bonus")).to_have_value("0, 0, 1, 1.5, 2")
        expect(chart(page, "Value against spot")).to_be_visible()


def test_a_quanto_has_a_field_for_each_of_its_own(visit, service):
    with visit(service, "price", expected_error="status of 422") as page:
        field(page, "example").select_option("European vanilla")
        page.get_by_text(re.compile("More:.*quanto.rate")).click()
        for name, text in (("quanto.rate", "3%"), ("quanto.volatility", "0.1"), ("quanto.correlation", "2")):
            field(page, name).fill(text)
        press(page, "Price")
        expect(field(page, "quanto.correlation")).to_have_accessible_description(re.compile("less than or equal"))
        field(page, "quanto.correlation").fill("0.5")
        press(page, "Price")
        expect(chart(page, "Value against spot")).to_be_visible()
        assert black_scholes("call", 100, 1, 100 * math.exp(-0.01), 0.2, 0.03) == shown_price(page)
        page.reload()
        expect(field(page, "quanto.volatility")).to_have_value("0.1")


def test_every_example_comes_out_of_the_form_as_it_went_in(visit, service):
    rows = service.client.get("/v1/capabilities").json()["prices"]
    firsts = [
        *{row["variant"]: row for row in rows[::-1]}.values(),
        *{row["model"]: row for row in rows[::-1]}.values(),
    ]
    with visit(service, "price") as page:
        for row in firsts:
            field(page, "example").select_option(row["variant"])
            field(page, "model").select_option(row["model"])
            page.get_by_role("button", name=re.compile("Cop")).dispatch_event("click")
            assert json.loads(shlex.split(field(page, "The request as curl").text_content())[-1]) == row["example"]


def test_a_formula_keeps_its_commas(visit, service):
    formula = "max(0.1, min(20 / s, 1))"
    with visit(service, "price") as page:
        field(page, "model").select_option("local_volatility")
        for text, value in ((formula, formula), (f"20 %, {formula}", [0.2, formula])):
            field(page, "volatility").fill(text)
            page.get_by_role("button", name=re.compile("Cop")).dispatch_event("click")
            request = json.loads(shlex.split(field(page, "The request as curl").text_content())[-1])
            assert request["model"]["volatility"] == value


def test_a_jobs_url_follows_it_through_a_lost_connection_and_cancels(visit, service):
    job = service.client.post("/v1/jobs", json=slow_request(300)).json()
    with visit(service, "price", expected_error="ERR_INTERNET_DISCONNECTED") as page:
        expect(field(page, "strike")).to_be_visible()
        page.context.set_offline(True)
        page.goto(f"{service.url}/#/price/{job['id']}")
        expect(page.get_by_text("cannot be reached")).to_be_visible()
        page.context.set_offline(False)
        expect(chart(page, "error band")).to_be_visible()
        progress = page.get_by_role("progressbar")
        expect(progress).not_to_have_attribute("value", progress.get_attribute("value"))  # a later event has come
        press(page, "Cancel")
        expect(page.get_by_text("this is the last estimate")).to_be_visible()
    assert service.client.get(f"/v1/jobs/{job['id']}").json()["status"] == "cancelled"


def test_batch(visit, service):
    book = CLEAN.replace(",rate,", ",desk,") + f"{MARKUP},call,<b>x</b>,1,100,0.2,0,european\n"
    with visit(service, "batch", expected_error="status of 422") as page:
        dropped = (
            "text => { const data = new DataTransfer(); data.items.add(new File([text], 'book.csv')); return data }"
        )
        page.locator(".drop").dispatch_event("drop", {"dataTransfer": page.evaluate_handle(dropped, book)})
        expect(field(page, "rate")).to_have_accessible_description(re.compile("no rate column"))
        field(page, "rate").fill("4%")
        press(page, "Price the file")
        expect(page.locator("tr.bad")).to_contain_text([re.compile(re.escape(MARKUP) + ".*'<b>x</b>' is not a number")])
        field(page, "Only rows with trouble").check()
        expect(page.locator("tbody tr")).to_have_count(1)
        with page.expect_download() as download:
            press(page, "CSV")
        assert download.value.path().read_text().count("closed_form") == 2
        page.reload()
        expect(page.locator("tbody tr")).to_have_count(3)


def test_a_refusal_offers_the_columns(visit, service):
    quote = black_scholes("put", 95, 1, 100, 0.3, 0.04)
    book = f"ticker,right,strike,T,{MARKUP},Mark,qty\nAAA,put,95,1,100,{quote},2\nBBB,put,95,1,,{quote},1\n"
    with visit(service, "batch", expected_error="status of 422") as page:
        page.get_by_label("solve", exact=True).select_option("volatility")
        page.get_by_label("Batch file").set_input_files(
            {"name": "b.csv", "mimeType": "text/csv", "buffer": book.encode()}
        )
        page.get_by_label("spot column").select_option(MARKUP)
        field(page, "rate").fill("0.04")
        page.get_by_label("other parameters").fill("spot.BBB = 100\ngreeks=delta")
        press(page, "Price the file")
        expect(page.get_by_label("Rows", exact=True).locator("tbody tr")).to_contain_text(
            [re.compile("0.3(?!\\d)")] * 2
        )
        expect(page.get_by_label("Totals").locator("tbody tr")).to_contain_text(
            [f"AAA{2 * quote:.7g}", f"BBB{quote:.7g}"]
        )


def test_surface(visit, service):
    with visit(service, "surface") as page:
        press(page, "Fit the surface")
        expect(chart(page, "Value by spot and time")).to_be_visible()
        expect(page.get_by_text("Orange is where exercise is best")).to_be_visible()
        expect(chart(page, "Risk profile by date")).to_be_visible()
        assert black_scholes("put", 100, 1, 100, 0.2, 0.03) < shown_price(page).expected < 7
        with page.expect_download() as download:
            press(page, "CSV")
        assert "value_at_risk" in download.value.path().read_text()


def test_books(visit, service):
    name = f"<i>desk {uuid.uuid4().hex[:4]}"
    with visit(service, "books/new") as page:
        field(page, "name").fill(name)
        press(page, "Save the book")
        expect(page.get_by_role("heading", name=name)).to_be_visible()
        for spot in (103, 97, 84):
            before = page.locator(".headline strong").inner_text()
            field(page, "spot").fill(str(spot))
            press(page, "Send the quote")
            expect(page.locator(".headline strong")).not_to_have_text(before)
        expect(page.locator("tr", has_text="knock-out")).to_contain_text("barrier hit")
        assert service.client.get(f"/v1/books/{name}").json()["value"] == shown_price(page)
        expect(chart(page, "value over time")).to_be_visible()


def test_it_asks_for_a_key_where_one_is_needed(visit, tmp_path):
    with Cluster(tmp_path, api_keys="right") as cluster, visit(cluster.add_front(), "books", "status of 401") as page:
        for key, reason in (("wrong", "needs a key"), ("right", "not accepted")):
            expect(page.get_by_role("dialog")).to_contain_text(reason)
            page.keyboard.type(key + "\n")
        expect(page.get_by_text("There are no books yet")).to_be_visible()


def test_the_policy_allows_nothing_inline(client):
    policy = client.get("/").headers["content-security-policy"]
    assert "default-src 'none'" in policy and "unsafe" not in policy
