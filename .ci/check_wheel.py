"""Builds the wheel, installs it in a new environment, and uses it outside the checkout."""

import json
import shutil
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def run(*command: object) -> str:
            words = list(map(str, command))
            return subprocess.run(
                words, cwd=folder, check=True, stdout=subprocess.PIPE, text=True
            ).stdout

        # From a copy, since setuptools would pack stale files left in build/.
        leftovers = shutil.ignore_patterns(".*", "build", "dist", "*.egg-info", "__pycache__")
        shutil.copytree(ROOT, folder / "source", ignore=leftovers)
        run(sys.executable, "-m", "build", "--outdir", "dist", "source")
        shutil.rmtree(folder / "source")
        (wheel,) = (folder / "dist").glob("*.whl")
        packed = zipfile.ZipFile(wheel).namelist()
        assert "lotwise/py.typed" in packed
        assert all(path.startswith(("lotwise/", "lotwise-")) for path in packed)

        run(sys.executable, "-m", "venv", "env")
        run("env/bin/python", "-m", "pip", "install", "-qq", "-c", ROOT / "constraints.txt", wheel)
        papers = json.loads(run("env/bin/lotwise", "reproduce", "--json", "--out", "papers.html"))
        found = {paper["paper"] for paper in papers["papers"]}
        assert found == {path.parent.name for path in (ROOT / "data").glob("*/paper.toml")}
        run("env/bin/lotwise", "solve", "hardware")  # its table is a workbook
        run("env/bin/lotwise", "new", "mine", "--from", "soltan")
        solved = run(
            "env/bin/python", "-m", "lotwise", "solve", "mine", "--json", "--out", "plan.xlsx"
        )
        assert json.loads(solved)["status"] == "optimal"
        print(f"{wheel.name} installs and runs.")


if __name__ == "__main__":
    main()
