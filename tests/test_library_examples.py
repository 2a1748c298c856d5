"""The examples that audit real DP libraries, in the environment that `make test` builds for them."""

import os
import re
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PYTHON = ROOT / ".venv-libraries" / "bin" / "python"

# The examples audit at γ = 10⁻⁶, so a correct library is all but never accused.
VERDICTS = {
    "diffprivlib_tree.py": {
        "Bounds from the data": "violation",
        "Classes from the data": "violation",
        "Both given": "no_violation",
    },
    "datasynthesizer_table.py": {"Domain from the data": "violation"},
    "pipelinedp_group_by.py": {"Bounded by visit": "violation", "Bounded by user": "no_violation"},
}


@pytest.mark.skipif(not PYTHON.exists(), reason="their environment is missing: `make test` builds it")
@pytest.mark.parametrize("script", VERDICTS)
def test_an_example_gives_its_verdicts(script, tmp_path):
    done = subprocess.run(
        [PYTHON, ROOT / "examples" / "libraries" / script],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(ROOT)},  # Today's engine, not the copy that was installed.
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stderr
    assert dict(re.findall(r"^(\S.*): (\w+)$", done.stdout, re.MULTILINE)) == VERDICTS[script]
