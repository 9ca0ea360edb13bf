"""`sphgen export`."""

from typing import Any

import click

from cases._common.options import FORMAT_CHOICE, PATH
from cases._common.terminal import progress_bar


@click.command("export")
@click.argument("source", type=PATH, metavar="DIR")
@click.option("--format", type=FORMAT_CHOICE, help="[default: the one that DIR does not have]")
@click.option("--out", type=PATH, metavar="DIR", help="[default: DIR-FORMAT]")
def command(**options: Any) -> None:
    """Copy the dataset in DIR into another format."""
    from datagen import export

    with progress_bar("exporting") as progress:
        folder = export(progress=progress, **options)
    click.echo(f"The copy is in {folder}.")
