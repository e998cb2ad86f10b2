import sys

from deferred_service.cli import main

if __name__ == "__main__":
    sys.exit(main())
