"""The baselines of commands and tables, by name."""

import numpy as np

from deferred_service.baselines._fixed import ConstantPolicy, EvenPolicy, OptimalPolicy
from deferred_service.baselines._learning import AdaptivePolicy, PlugInPolicy
from deferred_service.baselines._nash import NashPolicy
from deferred_service.baselines._replan import ReplanPolicy
from deferred_service.model import Floats, Scenario, require_one_slot
from deferred_service.policies import PolicyLike
from deferred_service.solver.waits import ReferencePolicy, even_fractions

BASELINES = ("optimal", "nash", "plug-in", "adaptive", "constant", "never")
# In the tables of longer waits. Elsewhere a learner or a run may have one of these names.
WAIT_BASELINES = ("replan", "replan-no-forecast", "even")


# These are made for the scenario that they are scored on. A user's own may not be.
class NamedPlugIn(PlugInPolicy):
    """The baseline "plug-in", whose score may be its expected one."""


class NamedAdaptive(AdaptivePolicy):
    """The baseline "adaptive", which is sampled without being asked to be."""


class _BestConstant(ConstantPolicy):
    """The baseline "constant", whose note gives its fraction."""


class _Never(ConstantPolicy):
    """The baseline "never", whose cost has a closed form."""


class _Even(EvenPolicy):
    """The baseline "even", whose cost has a closed form."""


class _Optimal(OptimalPolicy):
    """The baseline "optimal", whose note says where it is only the reference."""


def baseline(name: str, scenario: Scenario) -> PolicyLike:
    """Return the baseline of this name, made for the scenario."""
    if name in ("plug-in", "adaptive"):
        require_one_slot(scenario, name)
        if len(scenario.p) > 1:
            raise ValueError(f"{name} is for scenarios with one phase; this has {len(scenario.p)}")
        kind = NamedPlugIn if name == "plug-in" else NamedAdaptive
        return kind(scenario.psi, scenario.d)
    if name == "never":
        return _Never(0, scenario=scenario)
    if name == "even":
        return _Even(scenario)
    if name.startswith("replan"):
        return ReplanPolicy(scenario, forecast=name == "replan")
    if name == "constant":
        return _BestConstant.best(scenario)
    if name == "nash":
        return NashPolicy(scenario)
    return _Optimal(scenario)


def fixed_action(policy: PolicyLike, waits: int) -> Floats | None:
    """Return the one action of a named baseline that has no other."""
    if isinstance(policy, _Never | _BestConstant):
        return np.full(waits, policy.fraction)
    return even_fractions(waits) if isinstance(policy, _Even) else None


def note_on(policy: PolicyLike) -> str:
    """Return what every table must say beside this policy."""
    if isinstance(policy, NashPolicy) and policy.approximate:
        return f"approximate: exploitability {policy.exploitability:.3g}"
    if isinstance(policy, _BestConstant):
        return f"best fraction, {policy.fraction:.3f}"
    if isinstance(policy, _Optimal) and isinstance(policy._solved, ReferencePolicy):
        return "the reference policy"
    return ""
