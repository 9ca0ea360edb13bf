"""Options that several commands take."""

import click

RECIPE_CHOICE = click.Choice(["published", "transport"], case_sensitive=False)
JOBS_OPTION = click.option("--jobs", type=click.IntRange(1), help="Cores to use.  [default: all]")
ENGINE_OPTION = click.option(
    "--engine",
    type=click.Choice(["auto", "cpu", "jax"], case_sensitive=False),
    default="auto",
    help="auto is jax on a GPU, else cpu.",
)
