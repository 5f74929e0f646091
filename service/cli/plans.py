"""`grantlog plan` and `apply`."""

import json
import sys
from pathlib import Path
from typing import Any

import click

from grantlog import limits
from service.cli.client import Client, pass_client
from service.cli.options import FILE_NAME, given, note_options
from service.cli.output import counted, print_json
from service.cli.root import Failure

_FILE = click.Path(dir_okay=False, path_type=Path)
_part_size = click.option(
    "--part-size",
    type=click.IntRange(1),
    default=limits.BATCH,
    show_default=True,
    help="How many changes one transaction takes.",
)


@click.command()
@click.argument("app")
@click.argument("file", type=FILE_NAME)
@click.option("--markdown", is_flag=True, help="Print Markdown that fits in a pull request's comment.")
@click.option("--check", is_flag=True, help="Exit with 1 if the app does not match the file.")
@click.option("--out", type=_FILE, help="Also save the plan as JSON, for `apply --plan`.")
@click.option("--limit", type=click.IntRange(1), default=200, show_default=True, help="How many changes to list.")
@_part_size
@pass_client
def plan(client: Client, app: str, file: str, markdown: bool, check: bool, out: Path | None, **fields: int) -> None:
    """Show what applying a rules file would change.

    It lists who would gain and lose access, and writes nothing. The exit status is 1 if a test of the file fails.
    """
    from service.cli.planned_files import PlannedFile

    if markdown and client.as_json:
        raise click.UsageError("give --markdown or --json, not both; --out saves the JSON")
    if out is not None and (out.suffix in (".yaml", ".yml") or out.resolve() == Path(file).resolve()):
        raise click.UsageError(f"--out would write over {out}; name another file, such as plan.json")
    rules = PlannedFile(client, app, file)
    planned = {**rules.plan(**fields), "failed_tests": ["\n".join(it) for it in rules.failures]}
    if out is not None:
        try:
            out.write_text(json.dumps(planned) + "\n")
        except OSError as error:
            raise Failure(f"cannot write {out}: {error.strerror}") from None
    if client.as_json:
        print_json(planned)
    else:
        text = rules.text_of(planned)
        click.echo(text.as_markdown() if markdown else text.for_terminal())
    raise click.exceptions.Exit(1 if rules.failures or (check and planned["counts"]) else 0)


@click.command()
@click.argument("app")
@click.argument("file", type=FILE_NAME)
@click.option("--yes", "-y", is_flag=True, help="Write without asking.")
@click.option(
    "--plan", "saved", type=_FILE, help="Apply this plan from `plan --out`, unless the app has changed since."
)
@click.option("--take-over", is_flag=True, help="Also overwrite what was made at run time or by another file.")
@note_options
@click.option("--idempotency-key", help="With --plan: a repeat under this key gets the first answer.")
@_part_size
@pass_client
def apply(
    client: Client, app: str, file: str, yes: bool, saved: Path | None, idempotency_key: str | None, **fields: Any
) -> None:
    """Make an app match a rules file. It shows the plan first. What the file never had is left alone."""
    from service.cli.planned_files import PlannedFile

    if idempotency_key is not None and saved is None:
        raise click.UsageError("--idempotency-key goes with --plan; without one, a second run writes nothing anyway")
    rules = PlannedFile(client, app, file)
    if rules.failures:
        click.echo("\n".join(line for failure in rules.failures for line in failure), err=True)
        raise Failure(f"nothing was written, because {counted(len(rules.failures), 'test')} failed")
    planned = _read(saved) if saved else rules.plan(limit=200, part_size=fields["part_size"])
    if not (client.as_json and yes):
        try:
            click.echo(rules.text_of(planned).for_terminal(), err=client.as_json)
        except LookupError:
            raise Failure(f"{saved} is not a plan of this file; plan again") from None
    if planned["counts"].get("conflict") and not fields["take_over"]:
        raise Failure("nothing was written, because of conflicts; change the file, or add --take-over")
    if planned["counts"] and not yes:
        if file == "-" or not sys.stdin.isatty():
            raise Failure("nothing was written; add --yes to go ahead")
        click.confirm("Apply this plan?", abort=True, err=True)
    done = rules.send("apply", idempotency_key, plan=planned["id"], **given(**fields))
    if client.as_json:
        print_json(done)
    elif made := done["transactions"]:
        undo = f"revert {app} {made[0]}" if len(made) == 1 else f"restore {app} {done['since']}"
        took = "" if len(made) == 1 else f" in {len(made):,} transactions"
        click.echo(f"Applied {counted(done['changes'], 'change')}{took} (position {done['position']})")
        click.echo(f"To undo it: grantlog {undo}")
    elif planned["counts"]:
        click.echo("This plan has been applied already. Nothing was written.")


def _read(saved: Path) -> dict[str, Any]:
    try:
        planned = json.loads(saved.read_bytes())
        if isinstance(planned["id"], str) and isinstance(planned["counts"], dict):
            return dict(planned)
    except OSError as error:
        raise Failure(f"cannot read {saved}: {error.strerror}") from None
    except (ValueError, LookupError, TypeError):
        pass
    raise Failure(f"{saved} is not what `grantlog plan --out` writes")
