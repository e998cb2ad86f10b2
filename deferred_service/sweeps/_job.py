"""A sweep's runs: each trains a learner on a scenario, and scores the policy that it ends with."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any, ClassVar

from deferred_service._support import isolated, number, silenced
from deferred_service.envs.stacks import parts_of
from deferred_service.evaluation import (
    ByWait,
    CurvePoint,
    diagnose,
    method_for,
    score_of,
    with_noise,
)
from deferred_service.model import Scenario
from deferred_service.policies import PolicyLike, is_sb3
from deferred_service.runs import (
    Journal,
    LiveRun,
    Outcome,
    Plan,
    PlannedRun,
    PooledJob,
    Recipe,
    Result,
    RunOptions,
    ScenarioEnvironments,
    Tally,
    Task,
    code_of,
    finished_curve,
    kept_in,
    run_plan,
    task_of,
    truth_curves,
)
from deferred_service.solver.waits import from_bytes, imposed, to_bytes
from deferred_service.sweeps._references import references_of


def run_sweep(plan: Plan, folder: Path, options: RunOptions) -> Tally:
    """Make the runs that are missing, in a folder that the caller has locked."""
    learners = {run.learner.name: run.learner for run in plan.runs}
    by_program = {each.program: each for each in learners.values()}  # variants share their code
    taken = {program: code_of(each, apart=False) for program, each in by_program.items()}
    codes = {name: taken[each.program] for name, each in learners.items()}

    @cache
    def reference(scenario: Scenario) -> bytes | None:
        found = references_of(folder, [scenario], keep=True)
        return to_bytes(found[scenario]) if found else None

    def job_for(run: PlannedRun) -> SweepJob:
        return SweepJob(
            learner=run.learner,
            seed=run.seed,
            code=codes[run.learner.name],
            timeout=options.timeout,
            scenario=run.scenario,
            reference=reference(run.scenario),
            tensorboard=options.tensorboard,
        )

    return run_plan(plan, folder, options, codes, job_for)


@dataclass(frozen=True, kw_only=True)
class SweepJob(PooledJob):
    scenario: Scenario
    reference: bytes | None  # the sweep's file, for longer waits
    tensorboard: bool
    apart: ClassVar[bool] = False

    def outcome(self, run: LiveRun) -> Outcome:
        found: Outcome = run.failure or run.answer
        return found

    def run_recipe(self, recipe: Recipe, folder: Path) -> Result:
        """Its model's own logger writes to TensorBoard."""
        from deferred_service.agents import fit, save_run

        kept, settings = kept_in(folder), recipe.settings
        logs, log = kept / "tensorboard" if self.tensorboard else None, Journal(kept).log
        with self._own_reference():
            run, no_truth = fit(self.scenario, recipe.algo, settings, self.seed, logs, log)
            save_run(run, kept)
            with isolated(self.seed):
                return _result(self.scenario, run.agent, run.history, settings["gamma"], no_truth)

    def run_function(self, function: Callable[[Task], Any], folder: Path) -> Result:
        """The discount and the critic of what it returns are diagnosed too, if it has them."""
        with self._own_reference():
            journal = Journal(kept_in(folder), self.tensorboard)
            task = task_of(ScenarioEnvironments(self.scenario), self.learner, self.seed, journal)
            policy = function(task)
            curve = finished_curve(task, policy)
            actor = parts.actor if (parts := parts_of(policy)) else policy
            gamma = getattr(actor, "gamma", None) if task.gamma is None else task.gamma
            has_logged = "value_error" in truth_curves(kept_in(folder))
            no_truth = "" if has_logged else _log_critic(task, actor)
            return _result(self.scenario, policy, curve, gamma, no_truth)

    def _own_reference(self) -> AbstractContextManager[None]:
        return imposed([from_bytes(self.reference, self.scenario)] if self.reference else [])


def _log_critic(task: Task, actor: Any) -> str:
    """Log the truth of a returned Stable-Baselines3 model. Return why that failed, if it did."""
    if not is_sb3(actor) or not getattr(actor, "num_timesteps", 0):
        return ""
    from deferred_service.agents import truth_figures

    try:
        with silenced():
            figures = truth_figures(actor, fresh=False)
    except Exception as error:  # networks of others can fail in any way, and the score holds
        return str(error)
    task.log({f"truth/{name}": each for name, each in figures.items()})
    return ""


def _result(
    scenario: Scenario,
    policy: PolicyLike,
    history: Sequence[CurvePoint],
    gamma: object,
    no_truth: str,
) -> Result:
    """Score and diagnose a run's final policy."""
    method = method_for(scenario)
    final = method.score(policy)
    score = score_of(final)
    noise = with_noise(method.score if score.bounds else method.evaluate, policy, final)
    warnings = [*final.warnings, *noise.warnings_beyond(final)]
    try:
        discount = None if gamma is None else number("gamma", gamma, 0, 1)
        diagnosis = diagnose(policy, final, scenario, discount)
    except Exception as error:  # the run and its score stand without it
        diagnosis = None
        warnings.append(f"no diagnosis: {type(error).__name__}: {error}")
    if no_truth and diagnosis:
        diagnosis = replace(diagnosis, no_critic=" ".join(no_truth.split()))
    elif no_truth:
        warnings.append(f"no ground truth: {no_truth}")
    return Result(
        steps=history[-1].steps,
        seconds=history[-1].seconds,
        score=score,
        with_noise=score_of(noise.score) if noise.score else None,
        saving=final.saving,
        noisy=final.noisy,
        warnings=warnings,
        history=list(history),
        diagnosis=diagnosis,
        by_wait=ByWait.of(final),
    )
