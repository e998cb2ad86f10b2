import pickle

import gymnasium as gym
import numpy as np
import pytest
from matplotlib import pyplot

ID = "DeferredService-v0"
NOW, LATE = (0x00, 0x72, 0xB2), (0xE6, 0x9F, 0x00)


def played(mode, *fractions, **arguments):
    env = gym.make(ID, render_mode=mode, **({"p": 1} | arguments))
    env.reset(seed=0)
    for fraction in fractions:
        env.step([fraction])
    return env


def area(frame, color):
    return np.all(frame[55:] == color, axis=2).sum()  # below the legend


def test_bars_are_as_large_as_the_load():
    frame = played("rgb_array", 0.5, 0).render()
    assert frame.dtype == np.uint8 and frame.shape == played("rgb_array").render().shape
    unit = area(played("rgb_array", 0).render(), NOW) / 2
    assert area(frame, NOW) == pytest.approx(3 * unit, rel=0.03)
    outline = area(played("rgb_array", 0.5).render(), LATE)
    assert area(frame, LATE) - outline == pytest.approx(unit, rel=0.03)


@pytest.mark.parametrize("psi", [1e-3, 1e6])
def test_the_largest_load_stays_in_the_picture(psi):
    frame = played("rgb_array", 1, 0, psi=psi).render()
    assert area(frame, NOW) > 0 and not np.all(frame[50:60] == NOW, axis=2).any()


def test_text_gives_the_slot_and_its_cost():
    env = played("ansi", 0.5, 0.25)
    assert " ".join(env.render().split()) == (
        "slot 1 |========########### | demand 2 served 2.5 deferred 0.5 cost 7.25 mean 4.125"
    )
    assert pickle.loads(pickle.dumps(env)).render() == env.render()
    env.reset()
    assert env.render() == "no slot played yet"


def test_human_mode_prints_where_there_is_no_screen(capsys):
    env = played("human", 0.5, 0.25)
    assert env.render() is None
    assert capsys.readouterr().out.splitlines()[-1] == played("ansi", 0.5, 0.25).render()
    pickle.dumps(env)
    env.close()
    assert not pyplot.get_fignums()


def test_rendering_changes_no_transition():
    plain, drawn = played(None, p=0.5), played("rgb_array", p=0.5)
    for _ in range(50):
        assert plain.step([0.3])[1:] == drawn.step([0.3])[1:]
        drawn.render()


def test_a_missing_or_unknown_mode():
    with pytest.warns(UserWarning, match="render_mode"):
        assert played(None).unwrapped.render() is None
    with pytest.warns(UserWarning), pytest.raises(ValueError, match=r"'rgb'.*rgb_array, ansi"):
        played("rgb")
