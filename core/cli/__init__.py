"""The `ssd` command: a subcommand for each task. docs/command.md describes it."""
