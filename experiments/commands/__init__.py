"""The subcommands of `svddp`."""
