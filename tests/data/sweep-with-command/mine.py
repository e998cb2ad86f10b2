def learn(task):
    return lambda o: 0 * o[:, 0] + 0.25
