"""`python -m dirgnm`, for launchers that want an interpreter."""

from dirgnm.cli.main import main

main()
