"""A team's way through a hub, by browser alone: from a log to a shared model and its C."""

import zipfile
from dataclasses import dataclass
from pathlib import Path

from support.hubs import eventually

WIDTHS = {"desktop": 1280, "phone": 360}
# Whatever sticks out of the window, and any table that must be scrolled to be read.
CUT_OFF = """[...document.querySelectorAll('main *:not(svg *)')].filter(each =>
    each.getBoundingClientRect().right > innerWidth + 1
    || (each.matches('.sc-table, td') && each.scrollWidth > each.clientWidth + 1)
).map(each => each.outerHTML.slice(0, 120))"""


@dataclass
class Journey:
    """Alice tries her logs and adapts the best base. Bob, her colleague, downloads the C."""

    browser: object
    hub: object
    folder: Path  # gets the downloads
    screenshots: Path | None = None
    pages: int = 0

    def look(self, name):
        """Nothing on the page may be cut off, at any width."""
        self.pages += 1
        for device, width in WIDTHS.items():
            self.browser.resize(width)
            assert self.browser.value(CUT_OFF) == [], (name, device)
            if self.screenshots:
                self.browser.photograph(self.screenshots / f"{self.pages:02}-{name}-{device}.png")

    def go(self, clicked, awaited, **fields):
        for name, value in fields.items():
            self.browser.fill(name, str(value))
        self.browser.leave_by(clicked)
        self.browser.wait_for(awaited, seconds=900)

    def text(self, selector):
        return self.browser.value(f"document.querySelector('{selector}').innerText")

    def sign_in(self, user):
        self.browser.open(f"{self.hub.url}/sign-in", "[name=token]")
        self.go("main button", "[name=cell]", token=self.hub.tokens[user])

    def read(self, logs, **corrections):
        self.browser.attach("cell", *logs)
        self.look("upload")
        self.go("main button", "#correct")
        self.look("as-read")
        self.go("#correct button", "#correct", **corrections)
        self.look("corrected")
        return self.text("#labels")

    def rank(self):
        self.go("#rank", "#ranking")
        self.look("ranking")
        assert "error" in self.text("#ranking"), self.text("#ranking")
        return self.browser.value("[...document.querySelectorAll('#ranking td > a')].map(a => a.innerText)")

    def compare(self, first, second):
        self.go(".steps a:nth-child(3)", "#choose")
        self.go("#choose button", ".side", first=first, second=second)
        self.look("compared")
        assert self.browser.value("document.querySelectorAll('.chart polyline').length") == 4, self.text(
            "main"
        )
        return self.download(".side .button")

    def adapt(self, tests=(), **fields):
        """From the first of the ranking."""
        self.go(".steps a:nth-child(2)", "#ranking")
        self.go(".best a.button", "[name=base]")
        self.browser.attach("test", *tests)
        self.look("adapt")
        self.go("main button", "#state.done, #state.failed", compare="false", **fields)
        self.look("job")
        assert self.text("#state") == "done", self.text("main")
        self.go("#model", "#sharing")
        return self.browser.value("location.pathname")

    def share(self, model, colleague):
        self.go("#sharing a", "#found")
        self.go("#found button", ".organisation", name="lab")
        self.browser.value(f"document.querySelector('.add [name=user]').value = '{colleague}'")
        self.go(".add button", ".organisation")
        self.look("organisation")
        self.browser.open(self.hub.url + model, "#sharing")
        self.go("#sharing button", "#sharing")
        return self.browser.value("location.pathname")

    def fetch_c(self, model):
        """From the catalogue, by way of the model's page and its report."""
        self.browser.open(self.hub.url, ".tile")
        self.look("catalogue")
        self.go(f'.yours [href="{model}"]', ".socft-card")
        self.look("model")
        self.go('[href*="/report/"]', ".socft-card h1")
        self.browser.value("document.querySelectorAll('details').forEach(each => each.open = true)")
        self.look("report")
        self.browser.open(self.hub.url + model, ".downloads")
        self.go(".downloads [value=c]", "#export")
        self.look("export")
        with zipfile.ZipFile(self.download("#download")) as archive:
            return {name: archive.read(name) for name in archive.namelist()}

    def download(self, link):
        before = set(self.folder.iterdir())
        self.browser.call("Page.setDownloadBehavior", behavior="allow", downloadPath=str(self.folder))
        self.browser.click(link)
        return eventually(lambda: {*self.folder.glob("*.csv"), *self.folder.glob("*.zip")} - before, 30).pop()
