"""Release 0.1.0 against today's hub: the store that its server wrote, and its client's commands.

    python -m benchmarks.hub_release

It takes the release from this checkout's git history. Any command that fails stops the script.
"""

import json
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests"))

from support.hubs import Served, found_lab  # noqa: E402

COMMIT = "0c1e802"
STORED = ROOT / "tests" / "release" / "0.1.0"


def released_command(folder: Path) -> tuple[str, ...]:
    subprocess.run(["git", "archive", "-o", folder / "release.zip", COMMIT], cwd=ROOT, check=True)
    shutil.unpack_archive(folder / "release.zip", folder / "release")
    packages = [str(folder / "release" / name) for name in ("finetune", "cards", "hub")]
    return sys.executable, "-c", f"import sys; sys.path[:0] = {packages}; from socft.cli import main; main()"


def run(command: tuple[str, ...], hub: Served, user: str, *words: object) -> str:
    home = hub.folder.with_name(user)
    done = subprocess.run(
        [*command, *map(str, words)], env=hub.environment(home, user), capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    print(
        f"ok  {user}: socft", *(word.name if isinstance(word, Path) else word for word in words), flush=True
    )
    return done.stdout


def stock_released_hub(folder: Path, released: tuple[str, ...]) -> tuple[str, str, dict]:
    """Gives its first user, their token and what they pushed."""
    hub = Served(folder)
    hub.command = (*released, "serve")
    hub.start()
    try:
        token, user = re.search(r"HF_TOKEN=(\S+).*user '(.+?)'", hub.greeting, re.DOTALL).groups()
        hub.tokens = {user: token}
        pushed = run(released, hub, user, "push", STORED / "observer", f"{user}/old", "--json")
        return user, token, json.loads(pushed)
    finally:
        hub.__exit__()


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        released = released_command(folder)
        user, token, pushed = stock_released_hub(folder, released)
        with Served(folder) as hub:
            hub.tokens[user] = token
            assert (
                json.loads(run(released, hub, user, "pull", pushed["repo"], "--json"))["revision"]
                == pushed["revision"]
            )
            with hub.http("alice") as http:
                found_lab(http, bob="write")
            run(released, hub, "alice", "push", STORED / "observer", "lab/cell")
            assert "lab/cell" in run(released, hub, "bob", "list", "--hub")
            run(released, hub, "bob", "predict", "lab/cell", STORED / "drive.csv", "--out", folder / "out")
            log = Path(shutil.copy(ROOT / "examples" / "nmc58.csv", folder / "电池甲.csv"))
            quickly = ("--base", "lab/cell", "--no-compare", "--steps-factor", 0.02, "--json")
            job = json.loads(run(released, hub, "bob", "submit", "--cell", log, *quickly))
            assert job["repo"] in run(released, hub, "bob", "submit", "--jobs")


if __name__ == "__main__":
    main()
