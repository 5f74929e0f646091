"""The top command, which names every other."""

import click

from service.cli import (
    access,
    acl,
    apps,
    backup,
    check,
    clock,
    convert,
    decisions,
    demo,
    dump,
    erasure,
    event_types,
    export,
    importing,
    listen,
    log,
    login,
    plans,
    replay,
    review,
    rotation,
    rules,
    schema,
    serve,
    subjects,
    testing,
    undo,
    unused,
    verify,
    webhooks,
)
from service.cli.root import Root

_COMMANDS = [
    access.who_can,
    access.what_can,
    access.diff,
    acl.resources,
    acl.acl,
    apps.apps,
    apps.trigger,
    apps.keys,
    backup.backups,
    check.check,
    clock.accept_clock,
    convert.convert,
    decisions.decisions,
    demo.demo,
    dump.dump,
    dump.rules_schema,
    erasure.erase_decisions,
    event_types.event_types,
    export.export,
    importing.import_file,
    listen.listen,
    log.log,
    login.login,
    login.logout,
    login.sessions,
    plans.plan,
    plans.apply,
    replay.replay,
    review.review,
    rotation.rotate_encryption_key,
    rules.grant,
    rules.revoke,
    rules.list_grants,
    rules.deny,
    rules.remove_deny,
    rules.list_denies,
    schema.schema,
    serve.serve,
    subjects.members,
    subjects.tokens,
    subjects.subjects,
    subjects.suspend,
    subjects.resume,
    subjects.list_suspensions,
    testing.run_file_tests,
    undo.revert,
    undo.restore,
    unused.unused,
    verify.verify,
    webhooks.webhooks,
    webhooks.kafka,
]


@click.group(
    cls=Root, commands=_COMMANDS, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(package_name="grantlog")
def cli() -> None:
    """Access control in which every change is an event.

    Client commands find the server by GRANTLOG_URL and GRANTLOG_KEY, or else through the local data folder.
    After `grantlog login` they need no key.
    """
