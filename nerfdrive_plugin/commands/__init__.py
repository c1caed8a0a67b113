"""The `nerfdrive` command. A subcommand imports torch inside `run`, so that `--help` stays quick."""
