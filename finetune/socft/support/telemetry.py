"""Turns off what socft's dependencies would report to their makers."""

import os
import sys

# Each library reads its switch once, as it starts. Child processes inherit them.
SWITCHES = {
    "ORT_DISABLE_TELEMETRY": "1",  # onnxruntime: a device id, a queue of events and an uploader
    "PYBAMM_DISABLE_TELEMETRY": "true",  # a question on the terminal, then an event for each solve
    "HF_HUB_DISABLE_TELEMETRY": "1",  # huggingface_hub and hf_xet: versions in headers, transfer metrics
    "HF_UPDATE_DOWNLOAD_COUNTS": "0",  # datasets: a request to its own counter at every load, even of a file
}
# Where a library that was imported before socft keeps what it read.
SETTINGS = (
    ("huggingface_hub.constants", "HF_HUB_DISABLE_TELEMETRY", True),
    ("datasets.config", "HF_UPDATE_DOWNLOAD_COUNTS", False),
)


def switch_off() -> None:
    os.environ.update(SWITCHES)
    for module, name, value in SETTINGS:
        if module in sys.modules:
            setattr(sys.modules[module], name, value)
