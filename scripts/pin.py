"""Run the cases of the two test_release modules, and write their digests. See scripts/pin."""

import json
import sys
import tempfile
from pathlib import Path

import headless
from checkout import ROOT


def write(path: str, records: dict[str, dict[str, object]]) -> None:
    """A line for each value, so that a diff can be read."""
    cases = (
        f"{json.dumps(case)}: {{\n"
        + ",\n".join(f" {json.dumps(k)}: {json.dumps(digest(v))}" for k, v in record.items())
        + "\n}"
        for case, record in records.items()
    )
    Path(path).write_text("{\n" + ",\n".join(cases) + "\n}\n", encoding="utf-8")


def in_a_new_folder(case):
    with tempfile.TemporaryDirectory() as folder:
        return case(Path(folder))


headless.start()
sys.path += [str(ROOT / "tests" / folder) for folder in ("", "engine", "algorithms")]
import test_gwr_release  # noqa: E402
import test_release  # noqa: E402
from pins import digest  # noqa: E402

write(f"{sys.argv[1]}-engine.json", {name: case() for name, case in test_release.CASES.items()})
write(
    f"{sys.argv[1]}-toolbox.json",
    {name: in_a_new_folder(case) for name, case in test_gwr_release.CASES.items()},
)
