"""Make the stored baselines anew: `python -m deferred_service.suite [FOLDER]`.

Their runs are kept in the folder, by default runs/baselines, so a second call goes on.
"""

import sys

from deferred_service._support import write_atomic
from deferred_service.suite import grade
from deferred_service.suite._baselines import FILE, LEARNERS, as_stored

if __name__ == "__main__":
    folder = sys.argv[1] if sys.argv[1:] else "runs/baselines"
    cards = [grade(name, out=folder, progress=True) for name in LEARNERS]
    if failed := [card.learner for card in cards if card.score is None]:
        sys.exit(f"runs of {', '.join(failed)} have failed, so {FILE.name} stays as it is")
    write_atomic(FILE, as_stored(cards))
    for card in cards:
        print(f"{card.learner}: {card.score:.1f}")
