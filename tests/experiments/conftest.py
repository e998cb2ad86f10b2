import shutil
import sys
from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def learners(in_scratch_folder, monkeypatch, tmp_path):
    """Give each test the file of learners, and forget afterwards the modules that it wrote."""
    shutil.copy(Path(__file__).with_name("learners.py"), "learners.py")
    monkeypatch.setenv("LEARNER_ORDER", str(tmp_path / "order"))
    yield
    for name in "learners", "mine", "parts", "parts.level":
        sys.modules.pop(name, None)
