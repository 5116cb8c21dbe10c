"""Finding things on the monitor's page."""

TOKEN = "0123456789abcdef"


def cell(page, name):
    return page.locator(f'[data-name="{name}"]:visible').first


def value(page, name):
    return cell(page, name).locator(".value")


def view(page, name):
    page.click(f'nav [href="#{name}"]')


def press(page, label):
    """A button of the dialog."""
    page.locator("#editor").get_by_role("button", name=label, exact=True).click()
