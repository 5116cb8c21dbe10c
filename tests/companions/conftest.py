import pytest
from playwright.sync_api import expect, sync_playwright

from support.browser import TOKEN
from support.processes import need


@pytest.fixture(scope="module")
def browser():
    quiet = "--disable-background-networking", "--disable-component-update", "--disable-quic"
    path = need("chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=quiet)
        expect.set_options(timeout=15_000)
        yield browser
        browser.close()


@pytest.fixture
def page(browser):
    page = browser.new_page(http_credentials={"username": "any", "password": TOKEN})
    errors, addresses = [], set()
    page.on("pageerror", lambda error: errors.append(error))
    page.on("request", lambda request: addresses.add(request.url.partition(":")[2][:11]))
    yield page
    page.close()
    assert (errors, addresses) == ([], {"//127.0.0.1"})
