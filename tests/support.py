"""Reference values, random scenarios and independent computations that tests share."""

import json
import re
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
from hypothesis import strategies as st

from deferred_service import Scenario

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
# Computed apart from this package; costs are good to about 1e-8.
REFERENCE = json.loads((DATA / "reference.json").read_text())
ROWS = REFERENCE["scenarios"]


def observation(scenario, pending, demand, phase=0):
    one_hot = np.eye(len(scenario.p))[phase] if len(scenario.p) > 1 else []
    return np.array([pending, demand, *one_hot], np.float32)


def random_scenario(seed, sizes=3, phases=3, arrival=(0.1, 0.95)):
    rng = np.random.default_rng(seed)
    sizes, phases = rng.integers(1, sizes + 1), rng.integers(1, phases + 1)
    return Scenario(
        psi=rng.lognormal(0, 1, sizes),
        p=rng.dirichlet(np.ones(sizes), phases) * rng.uniform(*arrival, (phases, 1)),
        d=rng.choice([0, rng.lognormal(-0.5, 1.5)], p=[0.1, 0.9]),
        transition=rng.dirichlet(np.ones(phases), phases),
    )


seeds = st.integers(0, 2**32 - 1)


def scenarios(**limits):
    return seeds.map(lambda seed: random_scenario(seed, **limits))


def tree_cost(policy, scenario):
    """The average cost for one phase, summed over every run of arrivals that matters."""
    psi, p, d = np.array(scenario.psi), np.array(scenario.p[0]), scenario.d
    idle = 1 - p.sum()
    pending, mass, cost = np.zeros(1), np.array([idle]), 0.0
    while mass.sum() > 1e-11:
        cost += idle * mass @ ((1 + d) * pending**2)
        x, w = np.repeat(pending, len(psi)), np.tile(psi, len(pending))
        mass = np.outer(mass, p).ravel()
        seen = np.column_stack([x, w]).astype(np.float32)
        u = np.clip(np.ravel(policy(seen)).astype(float), 0, 1) * w
        cost += mass @ ((x + w - u) ** 2 + d * x**2)
        pending, mass = u[mass > 1e-15], mass[mass > 1e-15]
    return cost


def python(code, *arguments):
    """Run code in a new process and return what it prints."""
    command = [sys.executable, "-c", code, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=240)
    assert done.returncode == 0, done.stderr
    return done.stdout


def episode_cost(policy, env, seed=None):
    observation, cost, truncated = env.reset(seed=seed)[0], 0.0, False
    while not truncated:
        observation, reward, _, truncated, _ = env.step(policy(observation))
        cost -= reward
    return cost


def run_example(name, *arguments):
    """Run a script from examples/ in a new process and return what it prints."""
    code = "import runpy, sys; del sys.argv[0]; runpy.run_path(sys.argv[0], run_name='__main__')"
    return python(code, ROOT / "examples" / f"{name}.py", *arguments)


def printed_gap(output):
    return float(re.findall(r"gap (\S+)%", output)[-1]) / 100


def wild_policy(seed, largest):
    """A curved policy with two jumps."""
    rng = np.random.default_rng(seed)
    edges, steps, pace = rng.uniform(0, 0.6 * largest, 2), rng.normal(0, 0.3, 2), rng.normal(0, 8)

    def policy(o):
        x = o[:, 0].astype(float)
        smooth = 0.4 + 0.2 * np.sin((pace * x + 3 * o[:, 1]) / largest)
        return (smooth + (x[:, None] > edges) @ steps).clip(0, 1)

    return policy


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def start(*arguments, before="", **options):
    """Start a command in a new process, after the code `before`."""
    code = f"{before}\nimport sys\nfrom deferred_service.cli import main\nsys.exit(main())"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "errors": "replace"}
    return subprocess.Popen([sys.executable, "-c", code, *map(str, arguments)], **pipes | options)


def finish(process):
    """Return its exit status and its standard error."""
    errors = process.communicate(timeout=120)[1]
    return process.returncode, errors


def capped(resource, limit):
    """Return code that limits a process, for `start`."""
    return f"import resource; resource.setrlimit(resource.RLIMIT_{resource}, ({limit}, {limit}))"
