def learn(task):
    from parts import level

    return lambda o: 0 * o[:, 0] + level.FRACTION
