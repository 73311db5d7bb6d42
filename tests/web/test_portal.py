"""The portal, in a real browser."""

import csv
from urllib.parse import urlencode

import pandas as pd
import pytest

from fink_fat_module import link
from tests.bodies import START_JD, seen_at
from tests.followup.known import BELT, NEAR, SOUTH
from tests.servers.fixtures import require
from tests.shared_data import shared
from tests.web.browser import chromium, settle, tab, visit
from tests.web.serving import LONE, MARKUP, NAMES, STATES, given_alerts, serving

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def browser():
    require(["chromium"], ["playwright"])
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser, api):
    with tab(browser, api) as page:
        yield page


def names_listed(page):
    return page.locator("#candidates tbody a").all_text_contents()


def wait_for_count(page, text):
    page.locator("#shown").get_by_text(text, exact=True).wait_for()
    settle(page)


def n_points(page, plot):
    return page.locator(f"#{plot} .scatterlayer .point").count()


def click_on(page, mark):
    """Plotly lays a sheet over its marks to take the mouse."""
    mark.scroll_into_view_if_needed()
    box = mark.bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    page.wait_for_selector(".hovertext")
    page.mouse.down()
    page.mouse.up()


def downloaded(page, title):
    with page.expect_download() as download:
        page.get_by_text(title, exact=True).click()
    return download.value.path().read_text(encoding="utf-8").splitlines()


def test_from_a_night_to_a_table_and_a_candidate(page):
    visit(page, "/")
    assert names_listed(page) == NAMES[::-1]
    assert [n_points(page, plot) for plot in ("sky", "a-e", "a-i")] == [len(STATES)] * 3
    click_on(page, page.locator("#nights .bars .point").nth(-2))
    wait_for_count(page, "1 to 3 of 3")
    assert page.url.endswith("?found=2020-09-24")
    page.get_by_role("button", name="a (au)").click()
    settle(page)
    assert names_listed(page) == [NEAR, BELT, SOUTH]
    assert [row["ssoCandId"] for row in csv.DictReader(downloaded(page, "CSV"))] == [NEAR, BELT, SOUTH]
    page.fill("[name=search]", "abc")
    wait_for_count(page, "1 to 1 of 1")
    click_on(page, page.locator("#a-e .scatterlayer .point"))
    page.wait_for_url(f"**/candidate?id={SOUTH}")


def test_a_candidates_page_leads_to_a_pointing_and_a_report(page):
    visit(page, f"/candidate?id={SOUTH}")
    assert [n_points(page, plot) for plot in ("track", "light-curve", "residuals")] == [8, 8, 16]
    assert {"Candidate", "Earth"} <= set(page.locator("#orbit .textpoint").all_text_contents())
    assert page.locator("#elements td", has_text="±").count() == 6
    for name in ("start", "stop"):
        page.fill(f"[name={name}]", str(START_JD + 8))
    page.get_by_text("Predict", exact=True).click()
    settle(page)
    utc, *angles = page.locator("#ephemeris td").all_text_contents()[:3]
    hours, south_deg = (sum(abs(float(x)) / 60**k for k, x in enumerate(text.split())) for text in angles)
    assert (utc, angles[1][0]) == ("2020-09-26 08:24:00", "-")
    truth = seen_at(STATES[SOUTH], START_JD + 8, "I41", START_JD)[:2]
    assert (15 * hours, -south_deg) == pytest.approx(truth, abs=1 / 3600)

    page.get_by_text("ADES PSV").click()
    assert "submitter is required" in page.locator("#export-problem:visible").text_content()
    page.fill("[name=submitter]", "A. Observer")
    assert sum(line.startswith("Faaaaabc|") for line in downloaded(page, "ADES PSV")) == 8


def test_text_from_alerts_and_requests_stays_text(page):
    def assert_is_text():
        assert page.locator("main img, main b, #stray").count() == 0

    visit(page, f"/?{urlencode({'search': MARKUP})}")
    assert names_listed(page) == [MARKUP]
    page.locator("#sky .scatterlayer .point").hover(force=True)
    assert page.locator(".hovertext").text_content() == MARKUP
    assert_is_text()
    page.locator("#candidates tbody a").click()
    assert page.locator("#name:visible").text_content() == MARKUP
    assert_is_text()
    visit(page, f"/candidate?{urlencode({'id': MARKUP + '?'})}")
    assert MARKUP in page.locator("#problem:visible").text_content()
    assert_is_text()


def test_a_candidate_with_no_orbit_still_has_a_page(page):
    visit(page, f"/candidate?id={LONE}")
    assert page.locator(".problem:visible").count() == 0
    assert (n_points(page, "track"), page.text_content("#caveat")) == (1, "No orbit fits these alerts.")


def test_a_moon_shows_its_orbit_around_its_planet(browser, own_store):
    alerts = pd.read_parquet(shared("data/ztf_candidates/alerts.parquet")).set_index("candid", drop=False)
    one = alerts.loc[1630357070015015027]  # 1.1 degrees from Jupiter, in June 2021
    near = alerts[((alerts[["ra", "dec", "jd"]] - one[["ra", "dec", "jd"]]).abs() < [2, 2, 20]).all(axis=1)]
    linked = link(near.reset_index(drop=True)).alerts
    names = linked["ssoCandId"][linked["candid"] == 1630357070015015027]
    own_store.add(linked[linked["ssoCandId"].isin(names)].assign(name="moon"))
    with own_store.serving() as api, tab(browser, api) as page:
        visit(page, "/candidate?id=moon")
        assert page.text_content("#frame").startswith("around Jupiter")
        assert 0 < float(page.locator("#elements td").nth(1).text_content()) < 0.36  # its Hill sphere, in au
        assert page.locator("#elements tbody tr").count() == 7
        assert api.get("/api/v1/export?ssoCandId=moon&format=mpcorb").status_code == 400


def test_an_empty_catalog_and_the_openapi_page_show(browser, tmp_path):
    link(given_alerts().iloc[:1], tmp_path)
    with serving(tmp_path) as api, tab(browser, api) as page:
        visit(page, "/")
        assert (page.text_content("#shown"), page.locator(".problem:visible").count()) == ("none", 0)
        page.get_by_role("link", name="API").click()
        page.get_by_text("Ssocand", exact=True).first.wait_for()


def test_the_papers_month_is_drawn_with_few_elements(browser, month_catalog):
    names = pd.read_parquet(month_catalog / "orbital.parquet")["ssoCandId"].sort_values(ascending=False)
    assert len(names) > 40_000
    with serving(month_catalog) as api, tab(browser, api) as page:
        visit(page, "/")
        assert page.locator("*").count() < 6000
        assert page.locator(".heatmaplayer image").count() == 3
        page.click("#next")
        wait_for_count(page, f"26 to 50 of {len(names):,}")
        assert names_listed(page) == names[25:50].tolist()
        page.fill("[name=search]", names.iloc[20_000])
        wait_for_count(page, "1 to 1 of 1")
        assert n_points(page, "sky") == 1
