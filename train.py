"""The same as `deferred-service train`."""

import sys

if __name__ == "__main__":
    try:
        from deferred_service.cli import main
    except ModuleNotFoundError as error:
        sys.exit(f"{error}: use `make run`, or install the project first with `pip install .`")
    sys.exit(main(["train", *sys.argv[1:]]))
