"""No dependency reports to its maker, whatever the user's environment lacks."""

import os
import subprocess
import sys

import pytest

from socft.support.telemetry import SWITCHES

# It takes onnxruntime's place, so that a failure of this test sends nothing anywhere.
STAND_IN = "import os; print(os.environ.get('ORT_DISABLE_TELEMETRY'), flush=True); os._exit(0)"
BARE = {name: value for name, value in os.environ.items() if name not in SWITCHES}


def printed(script, **options):
    return subprocess.check_output([sys.executable, "-c", script], env=BARE, text=True, **options).split()


@pytest.mark.parametrize(
    "script", ["import socft.deploy.runtime", "from socft import load; load('soc-base').stream()"]
)
def test_onnxruntimes_switch_is_set_before_it_is_imported(script, tmp_path):
    (tmp_path / "onnxruntime.py").write_text(STAND_IN)
    assert printed(script, cwd=tmp_path) == ["1"]


@pytest.mark.parametrize("imports", ["socft, datasets", "datasets, socft"])
def test_the_hugging_face_libraries_are_quiet_whichever_is_imported_first(imports):
    script = (
        f"import {imports}; from huggingface_hub import constants; "
        "print(constants.HF_HUB_DISABLE_TELEMETRY, datasets.config.HF_UPDATE_DOWNLOAD_COUNTS)"
    )
    assert printed(script) == ["True", "False"]


def test_pybamm_is_opted_out():
    pytest.importorskip("pybamm")
    script = "import socft, pybamm; print(pybamm.config.check_env_opt_out())"
    assert printed(script) == ["True"]
