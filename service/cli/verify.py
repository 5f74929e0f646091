"""`grantlog verify`."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, BinaryIO

import click
from click.core import ParameterSource

from service.cli.client import Client, Refused, Unreachable, app_path, pass_client
from service.cli.output import counted, print_json, print_table
from service.cli.root import Failure
from service.text_files.lines import Unreadable, unicode_lines

if TYPE_CHECKING:
    from grantlog.integrity.chain import KeptHead, Verification

head_option = click.option(
    "--head",
    "heads",
    multiple=True,
    metavar="[POSITION:]HASH",
    help="A head kept earlier, which must still be in the log. Give one for each app.",
)


def kept_heads(heads: Iterable[str]) -> list["KeptHead"]:
    from grantlog.domain.refusals import Invalid
    from grantlog.integrity.chain import KeptHead

    try:
        return [KeptHead.parse(head, "--head") for head in heads]
    except Invalid as error:
        raise Failure(str(error)) from None


@click.command()
@click.argument("file", type=click.File("rb"), required=False)
@click.option("--app", help="Only this app's events.")
@head_option
@click.option("--database-url", envvar="GRANTLOG_DATABASE_URL", metavar="URL", help="Read this PostgreSQL directly.")
@pass_client
def verify(
    client: Client, file: BinaryIO | None, app: str | None, heads: tuple[str, ...], database_url: str | None
) -> None:
    """Check the log's hash chains. It names the first altered, missing or reordered event.

    It reads the export FILE, or else the log: through the server at --url, or straight from --database-url or the
    data folder, which needs no server. Exit with 0 if all is sound, 1 on a fault and 2 on an error.
    """
    import msgspec

    kept = kept_heads(heads)
    source = "file" if file else _chosen_source(client)
    if file:
        where, result = file.name, msgspec.to_builtins(_verify_file(file, app, kept))
    elif source == "url":
        where, result = f"the log of {client.url}", _ask_server(client, app, heads)
    else:
        url = database_url if source == "database_url" else None
        where = "the database" if url else f"the database in {client.folder.path}"
        result = msgspec.to_builtins(_verify_database(client, url, app, kept))
    if client.as_json:
        print_json(result)
    else:
        _print(result, where)
    raise click.exceptions.Exit(0 if result["ok"] is True else 1)


def _chosen_source(client: Client) -> str:
    """A flag wins over a variable. A data folder without a database of its own leads to its server."""
    context = click.get_current_context()
    given = (
        name
        for how in (ParameterSource.COMMANDLINE, ParameterSource.ENVIRONMENT)
        for name in ("database_url", "url", "data_dir")
        if context.get_parameter_source(name) is how
    )
    source = next(given, "data_dir")
    return "url" if source == "data_dir" and not client.folder.postgres.exists() else source


def _verify_file(file: BinaryIO, app: str | None, kept: list["KeptHead"]) -> "Verification":
    from grantlog.integrity.export import verify_export

    try:
        result = verify_export(unicode_lines(file), kept)
    except Unreadable as error:
        raise Failure(f"{file.name} {error}") from None
    if app is not None and result.ok and result.apps[0].app != app:
        raise Failure(f"{file.name} is an export of {result.apps[0].app}, not of {app}")
    return result


def _ask_server(client: Client, app: str | None, heads: tuple[str, ...]) -> dict[str, Any]:
    path = "/v1/verify" if app is None else app_path(app, "verify")
    try:
        return client.request("GET", path, query={"head": ",".join(heads) or None}, timeout=None)
    except (Refused, Unreachable) as failure:
        if isinstance(failure, Unreachable) or failure.status == 503:
            raise Failure(f"{failure.message}\nWith --database-url or --data-dir, verify needs no server.") from None
        if app is None and failure.status in (401, 403):
            raise Failure(
                f"{failure.message}\nThe whole log needs the admin key. With an app's key, give --app."
            ) from None
        raise


def _verify_database(client: Client, url: str | None, app: str | None, kept: list["KeptHead"]) -> "Verification":
    import asyncio
    import logging
    from contextlib import closing, nullcontext

    import asyncpg

    from grantlog.domain.refusals import Unavailable
    from grantlog.integrity.verify_stored import verify_stored
    from grantlog.records import UnknownEvent
    from grantlog.storage.database import Database
    from grantlog.storage.postgres.failures import explain
    from service.cli.database import embedded_url

    async def run(url: str) -> "Verification":
        with closing(Database(url, size=1)) as database:
            return await verify_stored(database, app, kept)

    logging.getLogger("grantlog.storage.database").disabled = True
    try:
        with nullcontext(url) if url else embedded_url(client.folder.postgres) as reachable:
            result = asyncio.run(run(reachable))
    except UnknownEvent as error:
        raise Failure(str(error)) from None
    except Unavailable as error:
        if isinstance(error.__cause__, asyncpg.UndefinedTableError):
            raise Failure("this database holds no Grantlog log") from None
        raise Failure(explain(error.__cause__) if error.__cause__ else str(error)) from None
    if app is not None and result.ok and not result.apps:
        raise Failure(f"the database holds no event of {app}")
    return result


def _print(result: Mapping[str, Any], where: str) -> None:
    if fault := result["fault"]:
        line = f"line {fault['line']}: " if "line" in fault else ""
        click.secho(f"FAILED: {where}: {line}{fault['detail']}", fg="red")
        return
    click.secho(f"Verified {counted(result['events'], 'event')} in {where}", fg="green")
    if result["apps"]:
        rows = ([end["app"], end["events"], f"{end['position']}:{end['head']}"] for end in result["apps"])
        print_table(["app", "events", "head"], rows)
