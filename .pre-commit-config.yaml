# The checks of `make lint`, with the pinned tools that `make install` puts in .venv.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --fix --force-exclude
        language: system
        types: [python]
        require_serial: true
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format --force-exclude
        language: system
        types_or: [python, markdown]
        require_serial: true
      - id: mypy
        name: mypy
        entry: .venv/bin/mypy
        language: system
        files: &product ^((bids_app|bvs_core|bvs_fmri|bvs_interfaces|workflows)/.*\.py|pyproject\.toml)$
        pass_filenames: false
      - id: lint-imports
        name: layer contracts
        entry: .venv/bin/lint-imports
        language: system
        files: *product
        pass_filenames: false
