"""Each example learns, and what it scores is what the library itself plays."""

from tests.support import ROOT, printed_gap, python

PLAYED = """
import numpy as np
seen = np.float32(seen)
assert np.ptp(played) > 0.1
np.testing.assert_allclose(np.ravel(played), np.ravel(mean_action(seen)), atol=1e-5)
"""
RLLIB = """
import psutil
for process in psutil.Process().children(recursive=True):
    for link in process.net_connections():
        assert link.laddr.ip.removeprefix("::ffff:") in ("127.0.0.1", "::1"), link

episodes = ppo.env_runner.sample(num_episodes=2, explore=False)
seen = [each for episode in episodes for each in episode.get_observations()[:-1]]
played = [each for episode in episodes for each in episode.get_actions()]
assert not ppo.config.normalize_actions
"""
TIANSHOU = """
policy.deterministic_eval, buffer = True, VectorReplayBuffer(320, COPIES)
Collector(policy, copies, buffer).collect(n_step=320, reset_before_collect=True)
seen, played = buffer.obs, policy.map_action(buffer.act)
"""


def example_then(name, code):
    return printed_gap(python((ROOT / "examples" / f"{name}.py").read_text() + code + PLAYED))


def test_rllib_learns_and_stays_on_this_machine(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))  # RLlib makes ray_results there
    assert 0 < example_then("rllib_ppo", RLLIB) < 0.03  # never deferring has 0.15


def test_tianshou_learns():
    assert 0 < example_then("tianshou_ppo", TIANSHOU) < 0.03
