version: 2

build:
  os: ubuntu-24.04
  tools:
    python: "3.11"
  jobs:
    # The notebooks run in the build. uv fetches torch without CUDA, which is a seventh of the size.
    install:
      - python -m pip install uv
      - uv pip install --python "$READTHEDOCS_VIRTUALENV_PATH" --torch-backend cpu --constraints constraints.txt ".[docs]"

sphinx:
  configuration: docs/conf.py
  fail_on_warning: true
