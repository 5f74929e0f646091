"""`grantlog import`."""

import gc
from collections import Counter
from datetime import UTC, tzinfo
from pathlib import PurePath
from typing import TYPE_CHECKING, BinaryIO
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import click

from service.cli.client import Client, app_path, pass_client
from service.cli.options import encoding_option, on_behalf_of_option
from service.cli.output import counted, print_json, print_warning
from service.cli.root import Failure
from service.text_files.lines import Unreadable, is_ended, lines_of, unfenced

if TYPE_CHECKING:
    from service.cli.importer.importer import Outcome

_SHOWN_OF_A_KIND = 20


def _zone(context: click.Context, parameter: click.Parameter, name: str | None) -> tzinfo | None:
    try:
        return None if name is None else UTC if name.upper() == "UTC" else ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise click.BadParameter("write UTC or a name such as Europe/Berlin") from None


@click.command("import")
@click.argument("app")
@click.argument("file", type=click.File("rb"))
@click.option("--reason", help="Why; it is recorded with each event. Default: import of FILE.")
@on_behalf_of_option
@click.option("--dry-run", is_flag=True, help="Validate the file and write nothing.")
@click.option("--restart", is_flag=True, help="Write every line, whatever an earlier run of this file wrote.")
@click.option("--add", "--merge", "merge", is_flag=True, help="Add each rule's actions to those that are there.")
@click.option("--as-written", is_flag=True, help="Also take lines that probably do not mean what they say.")
@encoding_option
@click.option("--timezone", "zone", metavar="ZONE", callback=_zone, help="For CSV dates without one, such as UTC.")
@click.option("--date-order", type=click.Choice(["dmy", "mdy", "ymd"]), help="For CSV dates such as 01/02/2031.")
@click.option("--ignore-column", "ignored", multiple=True, metavar="NAME", help="A CSV column to pass over.")
@pass_client
def import_file(
    client: Client,
    app: str,
    file: BinaryIO,
    reason: str | None,
    on_behalf_of: str | None,
    dry_run: bool,
    restart: bool,
    merge: bool,
    as_written: bool,
    encoding: str | None,
    zone: tzinfo | None,
    date_order: str | None,
    ignored: tuple[str, ...],
) -> None:
    """Load rules, commands or users from a file.

    It runs the commands in JSON Lines, sets the rules in CSV, or registers the users of a password file.

    CSV has the columns subject, actions, resource and optionally effect (allow, deny or suspend), starts_at,
    expires_at and condition. Nothing is written unless the whole file is valid. After an interruption, run it again.
    """
    gc.disable()  # It keeps all that it makes, so collections would only scan that again and again.
    click.get_current_context().call_on_close(_collect_again)
    from service.cli.importer.dates import Dates
    from service.cli.importer.importer import Importer
    from service.cli.importer.password_file import read_passwords
    from service.cli.importer.rule_table import read_rules
    from service.text_files.code_pages import decode
    from service.text_files.password_files import is_password_file

    name = click.format_filename(file.name)
    try:
        text, inferred = decode(file.read(), encoding)
        lines = unfenced(lines_of(text))
        first = next((line.lstrip() for line in lines if line.strip()), None)
        if first is None:
            raise Unreadable("is empty")
        suffix = PurePath(name).suffix.lower()
        is_json = suffix in (".jsonl", ".ndjson", ".json") or first.startswith("{" if suffix == ".csv" else ("{", "["))
        if is_passwords := is_password_file(lines, PurePath(name).name):
            listed = read_passwords(lines)
        elif is_json:
            from service.cli.importer.command_lines import read_commands  # It loads the server's decoder.

            listed = read_commands(lines, merge=merge)
        else:
            listed = read_rules(
                lines, Dates(date_order, zone), ignored, merge=merge, ended=is_ended(text), name=PurePath(name).name
            )
    except Unreadable as error:
        is_yaml = name.lower().endswith((".yaml", ".yml"))
        raise Failure(f"{name} {error}" + "\nFor a rules file, use `grantlog apply`." * is_yaml) from None
    if inferred:
        click.echo(f"{name} is not UTF-8; reading it as {inferred}", err=True)
    if not (listed.commands or listed.errors):
        raise Failure(f"{name} has no {'users' if is_passwords else 'rows below its header'}")

    printable = "".join(letter if letter.isprintable() else "?" for letter in PurePath(name).name)
    if on_behalf_of is not None:
        client = client.adding(app_path(app, "commands"), on_behalf_of=on_behalf_of)
    importer = Importer(client, app, listed, reason or f"import of {printable}", restart)
    errors = importer.validate(foresee_warnings=dry_run)
    misread = [] if as_written else importer.misread()
    if errors := sorted(errors + misread):
        for line, problem in errors:
            click.echo(f"{name}: line {line}: {problem}", err=True)
        if misread:
            doubted = counted(len({line for line, _ in misread}), "line")
            click.echo(f"To take the {doubted} in doubt as written, give --as-written.", err=True)
        raise Failure(f"{counted(len(errors), 'error')} in {name}; nothing was written")
    outcome = importer.preview() if dry_run else importer.write()
    if client.as_json:
        shown = {key: value for key, value in vars(outcome).items() if value or key != "warnings"}
        print_json({**shown, "dry_run": dry_run})
    else:
        _print_warnings(outcome, name)
        only_grants = all(each.__struct_config__.tag == "grant" for each in listed.commands.values())
        _print(outcome, "user" if is_passwords else "command" if is_json else "grant" if only_grants else "row")
    importer.finish(outcome)


def _collect_again() -> None:
    gc.freeze()
    gc.enable()


def _print_warnings(outcome: "Outcome", name: str) -> None:
    seen: Counter[str] = Counter()
    for warning in outcome.warnings:
        seen[warning["code"]] += 1
        if seen[warning["code"]] <= _SHOWN_OF_A_KIND:
            print_warning(warning, f"{name}: line {warning['line']}: ")
    for code, count in seen.items():
        if count > _SHOWN_OF_A_KIND:
            click.echo(f"Warning: {name}: {count - _SHOWN_OF_A_KIND:,} more of {code}; --json lists them all", err=True)


def _print(outcome: "Outcome", noun: str) -> None:
    for issued in outcome.issued:
        print_json(issued)
    what = counted(outcome.written, noun)
    if outcome.earlier:
        what += f", after {outcome.earlier:,} that an interrupted run wrote"
    if outcome.position is not None:
        click.echo(f"Imported {what} (position {outcome.position})")
    elif not outcome.written:
        click.echo("Nothing to write: this file has been imported already. --restart writes it again.")
    else:
        click.echo(f"Dry run: this would import {what}. Nothing was written.")
