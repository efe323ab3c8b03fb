"""Headless Chromium, driven over its DevTools pipe so that no driver is needed."""

import base64
import json
import os
import select
import shutil
import subprocess
import sys
from itertools import count

from support.hubs import eventually

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
FLAGS = (
    *(
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--hide-scrollbars",
        "--disable-sync",
    ),
    *("--disable-background-networking", "--disable-component-update", "--remote-debugging-pipe"),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)
# Chromium reads commands on descriptor 3 and answers on 4.
_WITH_PIPES = (
    "import os, sys; os.dup2(0, 3); os.dup2(1, 4); os.dup2(2, 1); os.execv(sys.argv[1], sys.argv[1:])"
)


class Browser:
    def __init__(self, profile):
        as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
        command = [
            sys.executable,
            "-c",
            _WITH_PIPES,
            CHROMIUM,
            *FLAGS,
            *as_root,
            f"--user-data-dir={profile}",
        ]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        self._process = subprocess.Popen(command, bufsize=0, **pipes)
        self._numbers, self._unread, self._session, self.events = count(1), b"", {}, []
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", flatten=True, **target)
        self.call("Page.enable")
        self.call("Network.enable")

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self._process.terminate()
        self._process.communicate()

    def call(self, method, **parameters):
        number = next(self._numbers)
        message = {"id": number, "method": method, "params": parameters, **self._session}
        self._process.stdin.write(json.dumps(message).encode() + b"\0")
        while (answer := self._next()).get("id") != number:
            self.events.append(answer)
        return answer.get("result", {})

    def _next(self):
        while b"\0" not in self._unread:
            assert select.select([self._process.stdout], [], [], 120)[0], "Chromium does not answer"
            block = self._process.stdout.read(1 << 20)
            assert block, "Chromium has ended"
            self._unread += block
        message, _, self._unread = self._unread.partition(b"\0")
        return json.loads(message)

    def value(self, expression):
        answer = self.call("Runtime.evaluate", expression=expression, returnByValue=True)
        return answer.get("result", {}).get("value")

    def wait_for(self, selector, seconds=120):
        loaded = f"document.readyState == 'complete' && !!document.querySelector({json.dumps(selector)})"
        eventually(lambda: self.value(loaded), seconds)

    def open(self, url, selector="body"):
        self.call("Page.navigate", url=url)
        self.wait_for(selector)

    def click(self, selector):
        self.value(f"document.querySelector({json.dumps(selector)}).click()")

    def leave_by(self, selector):
        """Click, and wait until the page has given way to another, even at the same address."""
        assert self.value(f"window.isLeft = !!document.querySelector({json.dumps(selector)})"), selector
        self.click(selector)
        eventually(lambda: self.value("window.isLeft === undefined"), seconds=60)

    def resize(self, width):
        self.call(
            "Emulation.setDeviceMetricsOverride", width=width, height=800, deviceScaleFactor=1, mobile=False
        )

    def photograph(self, path):
        size = self.call("Page.getLayoutMetrics")["cssContentSize"]
        picture = self.call("Page.captureScreenshot", captureBeyondViewport=True, clip={**size, "scale": 1})
        path.write_bytes(base64.b64decode(picture["data"]))

    def fill(self, name, text):
        self.value(f"document.querySelector('[name={name}]').value = {json.dumps(text)}")

    def attach(self, name, *paths):
        field = self.call("Runtime.evaluate", expression=f"document.querySelector('[name={name}]')")
        self.call("DOM.setFileInputFiles", files=[*map(str, paths)], objectId=field["result"]["objectId"])

    def requested(self):
        sent = [event for event in self.events if event.get("method") == "Network.requestWillBeSent"]
        return [event["params"]["request"]["url"] for event in sent]
