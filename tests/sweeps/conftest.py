import shutil
from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def learners(in_scratch_folder, monkeypatch, tmp_path):
    """Give each test the file of learners."""
    shutil.copy(Path(__file__).with_name("learners.py"), "learners.py")
    monkeypatch.setenv("LEARNER_ORDER", str(tmp_path / "order"))
