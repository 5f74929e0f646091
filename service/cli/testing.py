"""`grantlog test`."""

import io
import sys
from pathlib import Path

import click

from service.cli.options import FILE_NAME
from service.cli.root import Failure


@click.command("test")
@click.argument("files", nargs=-1, required=True, type=FILE_NAME, metavar="FILE...")
@click.option("--junit", type=click.Path(dir_okay=False, path_type=Path), help="Also write a report as JUnit XML.")
@click.option("--fail-on-warnings", is_flag=True, help="Exit with 1 for a warning too, or for a file with no tests.")
def run_file_tests(files: tuple[str, ...], junit: Path | None, fail_on_warnings: bool) -> None:
    """Check rules files and run their tests. Each file stands alone. It needs no server. - is standard input.

    The exit status is 0 if all pass, 1 if a test fails, and 2 if a file cannot be read or has a rule that is refused.
    """
    from service.cli.tested_files import junit_xml, tested

    # `--junit *.yaml` would take the first file for the report.
    if junit is not None and (
        junit.suffix in (".yaml", ".yml") or junit.resolve() in (Path(it).resolve() for it in files)
    ):
        raise click.UsageError(f"--junit would write over {junit}; name a report, such as report.xml")
    if isinstance(sys.stdout, io.TextIOWrapper):  # On Windows, a pipe has a code page that lacks most characters.
        sys.stdout.reconfigure(errors="backslashreplace")
    results = []
    for file in files:
        results.append(result := tested(file))
        for warning in result.warnings:
            click.echo(f"Warning: {warning}", err=True)
        for error in result.errors:
            click.echo(f"Error: {error}", err=True)
        for case in result.cases:
            if case.failure:
                click.echo(f"{click.style('FAILED', fg='red')} {case.name}")
                click.echo("\n".join(f"  {line}" for line in case.failure))
        if not result.errors:
            click.echo(result.summary)
    if junit is not None:
        try:
            junit.parent.mkdir(parents=True, exist_ok=True)
            junit.write_bytes(junit_xml(results))
        except OSError as error:
            raise Failure(f"cannot write {junit}: {error.strerror}") from None
    doubted = fail_on_warnings and any(it.warnings or not it.cases for it in results)
    failed = doubted or any(it.failures for it in results)
    raise click.exceptions.Exit(2 if any(it.errors for it in results) else 1 if failed else 0)
