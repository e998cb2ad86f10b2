"""The baselines of commands and tables, by name."""

from deferred_service.baselines._fixed import ConstantPolicy, OptimalPolicy
from deferred_service.baselines._learning import AdaptivePolicy, PlugInPolicy
from deferred_service.baselines._nash import NashPolicy
from deferred_service.model import PolicyLike, Scenario

BASELINES = ("optimal", "nash", "plug-in", "adaptive", "constant", "never")


# These three are made for the scenario that they are scored on. A user's own may not be.
class NamedPlugIn(PlugInPolicy):
    pass


class NamedAdaptive(AdaptivePolicy):
    pass


class _BestConstant(ConstantPolicy):
    pass


def baseline(name: str, scenario: Scenario) -> PolicyLike:
    if name in ("plug-in", "adaptive"):
        if len(scenario.p) > 1:
            raise ValueError(f"{name} is for scenarios with one phase; this has {len(scenario.p)}")
        return (NamedPlugIn if name == "plug-in" else NamedAdaptive)(scenario.psi, scenario.d)
    if name == "never":
        return ConstantPolicy(0)
    if name == "constant":
        return _BestConstant.best(scenario)
    return NashPolicy(scenario) if name == "nash" else OptimalPolicy(scenario)


def note_on(policy: PolicyLike) -> str:
    """Return what every table must say beside this policy."""
    if isinstance(policy, NashPolicy) and policy.approximate:
        return f"approximate: exploitability {policy.exploitability:.3g}"
    if isinstance(policy, _BestConstant):
        return f"best fraction, {policy.fraction:.3f}"
    return ""
