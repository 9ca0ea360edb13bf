"""Subcommands of `sphgen`. Each imports what it needs when it runs, so that --help is instant."""
