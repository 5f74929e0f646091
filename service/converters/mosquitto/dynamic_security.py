"""Dynamic security. A client's roles are tried in an order of its own, so each such order is converted by itself.

What a role then gives to all who have it is set on the role, and only the rest on the clients.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count

from grantlog import limits, names
from service.converters.conversion import Conversion, Loss
from service.converters.mosquitto.role_order import RoleOrder
from service.converters.mosquitto.security_file import UNSUBSCRIBING, Client, SecurityFile, read
from service.converters.mqtt.clauses import PUBLISH, SUBSCRIBE, Clause, subject_for
from service.converters.mqtt.formulas import CLIENT_ID, Among, negation
from service.converters.mqtt.sheet import EVERY_TOPIC, ODD_USERNAME, Sheet
from service.converters.source import Source

Order = tuple[str, ...]


def convert(source: Source) -> Conversion:
    file, sheet = read(source), Sheet(source, "Mosquitto")
    clients: dict[str, Client] = {}
    for username, client in file.clients.items():
        if subject := subject_for(username):
            clients[subject] = client
        else:
            sheet.losses.append(Loss(client.line, ODD_USERNAME))
    directory = _Directory(file, clients)
    holders: dict[Order, list[str]] = defaultdict(list)
    for subject, client in clients.items():
        roles = [*client.roles, *(role for group in client.groups for role in file.groups[group])]
        holders[tuple(dict.fromkeys(roles))].append(subject)

    orders = RoleOrder(file, sheet)
    given = {order: dict.fromkeys(orders.clauses(order)) for order in holders}
    having = Counter(role for order in holders for role in (*order, None))
    giving = Counter(it for its in given.values() for it in its)
    shared = {(role, clause): None for (role, clause), times in giving.items() if times == having[role]}
    clauses = [replace(clause, subject=directory.holder_of(role)) for role, clause in shared]
    for order, its in given.items():
        if own := [clause for role, clause in its if (role, clause) not in shared]:
            subject = directory.holder_for(order, holders[order])
            clauses += (replace(it, subject=subject) for it in own)
    anonymous = file.groups[file.anonymous_group] if file.anonymous_group is not None else []
    clauses += (replace(it, subject=names.GUEST_ROLE) for _, it in orders.clauses(anonymous))
    clauses += _kept_out(clients)

    orders.note_system_topics()
    unsubscribing = (it for role in file.roles.values() for it in role.acls if it.type in UNSUBSCRIBING)
    if not file.defaults["unsubscribe"] or not all(it.allows for it in unsubscribing):
        sheet.notes.append("Grantlog lets every client unsubscribe, which this file does not")
    return sheet.finished(clauses, groups=directory.members)


def _kept_out(clients: dict[str, Client]) -> Iterator[Clause]:
    """The plugin refuses these logins."""
    for subject, client in clients.items():
        for action in (PUBLISH, SUBSCRIBE):
            if client.disabled:
                yield Clause(client.line, False, subject, action, EVERY_TOPIC, remark="it is disabled")
            elif client.client_id is not None:
                other_id = negation(Among(CLIENT_ID, (client.client_id,)))
                yield Clause(client.line, False, subject, action, EVERY_TOPIC, other_id, remark="it has one client ID")


class _Directory:
    """The file's groups and roles as Grantlog's, and those that the conversion adds."""

    def __init__(self, file: SecurityFile, clients: dict[str, Client]) -> None:
        self.members: dict[str, list[str]] = defaultdict(list)
        self._taken = {names.DEFAULT_ROLE, names.GUEST_ROLE}
        self._clients = list(clients)
        self._roles: dict[str | None, str] = {name: self._claim(f"role:{name}") for name in file.roles}
        groups = {name: self._claim(f"group:{name}") for name in file.groups}
        for subject, client in clients.items():
            for container in (*(groups[it] for it in client.groups), *(self._roles[it] for it in client.roles)):
                self.members[container].append(subject)
        for name, roles in file.groups.items():
            for role in roles if groups[name] in self.members else ():
                self.members[self._roles[role]].append(groups[name])

    def holder_of(self, role: str | None) -> str:
        """None is the default access, which only the clients that the file lists have."""
        if role not in self._roles:
            self._roles[role] = self._claim("group:clients")
            self.members[self._roles[role]] = self._clients
        return self._roles[role]

    def holder_for(self, order: Sequence[str], subjects: list[str]) -> str:
        if len(subjects) == 1:
            return subjects[0]
        self.members[group := self._claim(f"group:{'-then-'.join(order) or 'no-roles'}")] = subjects
        return group

    def _claim(self, wanted: str) -> str:
        """That name, or if it is reserved, taken or too long, one like it."""
        stem = wanted.encode()[: limits.SUBJECT_BYTES - 10].decode(errors="ignore")
        name = next(
            it for n in count(1) if (it := f"{stem}-{n}" if n > 1 else stem) not in self._taken and it[-1] != ":"
        )
        self._taken.add(name)
        return name
