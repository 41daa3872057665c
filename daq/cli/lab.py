"""`underlane lab`."""

import typer

app = typer.Typer(help="Permittivity and moisture relations from the lab.")
