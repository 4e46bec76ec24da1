"""Commands that bring measurements and lines in, and that choose windows."""

from pathlib import Path
from typing import Annotated

import typer

from limbwise.cli.app import app
from limbwise.cli.core import Output, SetupFile


@app.command("import")
def import_files(
    setup: SetupFile,
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="The measurements.")],
    output: Output = Path("spectra.h5"),
    scan_per_file: Annotated[
        bool, typer.Option("--scan-per-file", help="Keep each file apart, as a scan of its own.")
    ] = False,
) -> None:
    """Turn measurements into a spectra file.

    Radiances come from CSV tables, RFM or SFIT4 spectra, or MIPAS level-1 products that HARP has converted.
    """
    from limbwise.setup import load_setup

    loaded = load_setup(setup)
    from limbwise.importers import import_spectra
    from limbwise.storage import check_writable, save

    check_writable(output, [setup, *files, *loaded.files()])
    spectra = import_spectra(loaded, files, scan_per_file=scan_per_file)
    save(spectra, output)
    sizes = ", ".join(f"{size} {name}{'s' * (size != 1)}" for name, size in spectra.sizes.items())
    typer.echo(f"wrote {output}: {sizes}")
