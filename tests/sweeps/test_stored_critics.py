from pathlib import Path

import pytest

import deferred_service as ds
from deferred_service.agents import load_agent
from tests.support import DATA


@pytest.mark.slow
def test_stored_format_2_opens(cli):
    printed = cli("report", DATA / "sweep-format-2", "--out", "report", "--json")
    (run,) = printed["runs"]
    agent = load_agent(DATA / "sweep-format-2/runs/ppo--bursty--seed-0")
    noisy = ds.evaluate(agent, "bursty", deterministic=False)
    assert run["gap_with_noise"] == pytest.approx(noisy.gap, rel=1e-5)
    assert "optimum&#39;s values" not in Path("report/report.html").read_text()
    cli("report", DATA / "sweep-format-1", "--out", "report")
    assert "from the optimum&#39;s values" in Path("report/report.html").read_text()
