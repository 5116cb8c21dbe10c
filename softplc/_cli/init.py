"""``softplc init``"""

from importlib.resources import files
from pathlib import Path

import click

from softplc._cli.params import BadSetUp


@click.command()
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path), default=".")
def init(folder: Path) -> None:
    """Write a starter project: a program, its test and plc.toml."""
    starter = {
        folder / template.name.removesuffix(".txt"): template.read_bytes()
        for template in files("softplc._cli").joinpath("starter").iterdir()
    }
    if taken := [str(path) for path in starter if path.exists() or path.is_symlink()]:
        raise BadSetUp(f"nothing was written, since {', '.join(taken)} would be overwritten")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path, content in sorted(starter.items()):
            path.write_bytes(content)
            click.echo(f"wrote {path}")
    except OSError as error:
        raise BadSetUp(f"cannot write {error.filename}: {error.strerror}") from None
    click.echo(
        "In that folder:\n"
        "  pytest                   tests it in virtual time\n"
        "  softplc run --simulate   runs it with no hardware\n"
        "  softplc run              runs it on the port that plc.toml names"
    )
