"""The settings that the recipes for longer waits use."""

import copy

import numpy as np
import pytest
import torch

import deferred_service as ds
from deferred_service.agents import build_model, resolve
from tests.truth.actors import flat


def model_of(algo, **changes):
    small = {"for_learning": True, "n_envs": 8, "net_arch": [8], "shared_arrivals": 4}
    return build_model(algo, resolve(algo, "stock", small | changes), ds.load_scenario("wait-4"), 0)


def test_soap_descends_a_narrow_slanted_valley_where_adam_stalls():
    random = np.random.default_rng(0)
    turn = np.linalg.qr(random.normal(size=(6, 6)))[0]
    valley = torch.tensor(np.logspace(0, -3, 6)[:, None] * turn)

    def distance_left(kind):
        weight = torch.ones(6, 2, dtype=torch.float64, requires_grad=True)
        optimizer = kind([weight], lr=0.02)
        for _ in range(400):
            optimizer.zero_grad()
            (valley @ weight).square().sum().backward()
            optimizer.step()
        return weight.norm().item()

    soap = model_of("a2c", optimizer="soap").policy.optimizer_class
    assert distance_left(soap) < distance_left(torch.optim.Adam) / 10


def test_all_of_soaps_state_is_among_the_parameters_that_a_checkpoint_holds():
    first, second = (model_of("a2c", optimizer="soap") for _ in range(2))
    second.set_parameters(copy.deepcopy(first.learn(200).get_parameters()))
    for model in first, second:
        for parameter in model.policy.parameters():
            parameter.grad = parameter.detach().cos()
        for _ in range(20):  # past a change of the eigenvectors
            model.policy.optimizer.step()
    ours, restored = (flat(model.policy.parameters()) for model in (first, second))
    assert restored == pytest.approx(ours, abs=1e-5)  # the steps move them by about 1e-2


def test_a_critics_targets_lose_the_share_of_their_groups_luck():
    def errors(share):
        model = model_of("a2c", luck_removed=share)
        model.train = lambda: None
        buffer = model.learn(1).rollout_buffer
        return (buffer.returns - buffer.values).reshape(-1, 4)

    plain = errors(0)
    assert errors(0.9) == pytest.approx(plain - 0.9 * plain.mean(axis=1)[:, None], abs=1e-5)


def test_replay_gives_whole_groups_and_only_the_critic_loses_their_luck():
    model = model_of("td3", luck_removed=0.75, learning_starts=10**6, buffer_size=400).learn(640)
    batch = model.replay_buffer.sample(64)
    for seen in batch.observations, batch.next_observations:
        demand = seen[:, -1].reshape(-1, 4)
        assert demand.std() > 0 and not demand.std(dim=1).any()
    last, errors = model.critic.q_networks[0][-1].bias, torch.arange(64.0)[:, None]
    for actions, share in (batch.actions, 0.25), (model.actor(batch.observations), 1):
        (slope,) = torch.autograd.grad(model.critic(batch.observations, actions)[0], last, errors)
        assert slope.item() == pytest.approx(share * errors.sum().item())


def test_the_actor_steps_at_its_share_of_the_rate():
    """Adam's first step moves each weight by the rate."""
    model = model_of("td3", actor_rate_share=0.1, policy_delay=1, learning_starts=0)
    before = [flat(each.parameters()) for each in (model.actor, model.critic)]
    model.learn(8)
    after = [flat(each.parameters()) for each in (model.actor, model.critic)]
    moved = [np.abs(new - old).max() for new, old in zip(after, before, strict=True)]
    assert moved == pytest.approx([1e-4, 1e-3], rel=0.01)


@pytest.mark.skipif("n_steps" not in resolve("td3", "stock", {}), reason="needs a newer library")
def test_a_recipes_groups_give_way_to_returns_of_several_steps():
    assert resolve("td3", "tuned", {"n_steps": 3}, waits=True)["shared_arrivals"] == 1
    with pytest.raises(ValueError, match="cannot combine shared_arrivals"):
        resolve("td3", "tuned", {"n_steps": 3, "shared_arrivals": 4}, waits=True)
