"""Runs a rules file's tests with the one decision function."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import product
from typing import Any, NamedTuple

from grantlog import names
from grantlog.commands.resources import CreateResource
from grantlog.commands.schemas import SetSchema
from grantlog.commands.subjects import RegisterSubject
from grantlog.domain.refusals import Refusal
from grantlog.doubts.likeness import nearest
from grantlog.rules_file.commands import steps_of
from grantlog.rules_file.model import Case, Check, Given, Path, RulesFile, each
from grantlog.rules_file.problems import MOST, BadRules, Problem
from grantlog.schema.admission import require_known
from grantlog.timekeeping.clock import parse_time
from projections.decision import decide
from projections.explanation import Explanation, explain
from projections.questions import ask
from projections.rules_file.building import Built, build, run_steps

MOST_CHECKS = 200_000

_SENT_AS_TEXT = ("client_id", "host", "ip")
_FORM = "must be SUBJECT ACTION RESOURCE; for a name with a space, write {subject: …, action: …, resource: …}"


class Miss(NamedTuple):
    """A check that was answered otherwise than its test expects."""

    path: Path
    asked: str
    allowed: bool
    explanation: Explanation
    origins: list[Path]
    """By the positions that the explanation names."""

    @property
    def detail(self) -> str:
        answers = ("allowed", "denied") if self.allowed else ("denied", "allowed")
        return "{} is {}, and should be {}".format(self.asked, *answers)


class Outcome(NamedTuple):
    name: str
    path: Path
    checks: int
    misses: list[Miss]


class Report(NamedTuple):
    outcomes: list[Outcome]
    """One for each test, in the file's order."""
    warnings: list[Problem]

    @property
    def failed(self) -> list[Outcome]:
        return [it for it in self.outcomes if it.misses]


def run_tests(file: RulesFile, now: float, warn: bool = True) -> Report:
    """Judges an app that has only the file's rules. Raises `BadRules` if a rule is refused or a test is malformed."""
    problems: list[Problem] = []
    times = [_time_of(case, ("tests", index, "at"), now, problems) for index, case in enumerate(file.tests)]
    try:
        built = build(file, now, warn, min([now, *times]))
    except BadRules as bad:
        raise BadRules([*bad.problems, *problems]) from None
    runner, outcomes = _Runner(file, built, problems), {}
    # A view remembers who is in a group until a deadline passes, so its time must not run backwards.
    for index in sorted(range(len(times)), key=times.__getitem__):
        outcomes[index] = runner.run(file.tests[index], ("tests", index), times[index])
    if problems:
        raise BadRules(problems)
    return Report([outcomes[index] for index in range(len(times))], built.warnings if warn else [])


def _time_of(case: Case, path: Path, now: float, problems: list[Problem]) -> float:
    try:
        return now if case.at is None else parse_time(case.at, "at")
    except Refusal as refusal:
        problems.append(Problem(refusal.detail, path))
        return now


class _Runner:
    def __init__(self, file: RulesFile, built: Built, problems: list[Problem]) -> None:
        self._file = file
        self._built = built
        self._problems = problems
        self._room = MOST_CHECKS
        rules = [*file.grants, *file.denies]
        entries = [it for resource in file.resources.values() for it in resource.entries]
        defined = built.app.schema.model.types if built.app.schema else {}
        self._actions = {action for it in rules for action in it.actions} | {names.OWNER_ACTION}
        self._actions.update(*(each(it.action) for it in entries), *defined.values())
        resources = [*file.resources, *defined, *(name for it in rules for name in each(it.resource))]
        self._types = {name.partition(":")[0] for name in resources}
        self._meant: dict[tuple[str, str], str | None] = {}

    def run(self, case: Case, path: Path, now: float) -> Outcome:
        checks, misses = 0, []
        if not (case.allow or case.deny):
            self._refuse("a test needs a check under allow or deny", path)
        with self._supposing(case.given, (*path, "given"), now) as origins:
            for section, listed in ("allow", case.allow), ("deny", case.deny):
                for index, written in enumerate(listed):
                    at = *path, section, index
                    for miss in self._judged(written, case, at, section == "allow", now, origins):
                        checks += 1
                        misses += [miss] if miss else []
        return Outcome(case.name, path, checks, misses)

    def _judged(
        self, written: str | Check, case: Case, path: Path, wanted: bool, now: float, origins: list[Path]
    ) -> Iterator[Miss | None]:
        app = self._built.app
        if (check := self._check(written, path)) is None:
            return
        context = self._context(case, check, path)
        subjects = [None] if check.subject is None else each(check.subject)
        for subject, action, resource in product(subjects, each(check.action), each(check.resource)):
            try:
                question = ask(
                    subject, action, resource, None, app.settings.presence_suffix, False, context, app.schema
                )
                require_known(app, question.resource, [action], "action")
            except Refusal as refusal:
                self._refuse(refusal.detail, (*path, refusal.field or ""))
                return
            if (decide(app, question, now) is not None) == wanted:
                if not wanted:
                    self._doubt(path, "action", action, self._actions)
                    self._doubt(path, "type", question.kind, self._types)
                yield None
            else:
                asked = " ".join(filter(None, (subject, action, resource)))
                yield Miss(path, asked, not wanted, explain(app, question, now)[1], origins)

    def _check(self, written: str | Check, path: Path) -> Check | None:
        if isinstance(written, str):
            words = written.split()
            lacks_one = len(words) == 2 and (":" in words[0] or words[0] in (names.ANYONE, names.AUTHENTICATED))
            if len(words) not in (2, 3) or lacks_one:
                self._refuse(_FORM, path)
                return None
            written = Check(subject=words[0] if len(words) == 3 else None, action=words[-2], resource=words[-1])
        count = 1
        for field in "subject", "action", "resource":
            if (listed := getattr(written, field)) == []:
                self._refuse("must list at least one", (*path, field))
            count *= len(listed) if isinstance(listed, list) else 1
        self._room -= count
        if self._room < 0:
            raise BadRules([*self._problems, Problem(f"with this, there are more than {MOST_CHECKS:,} checks", path)])
        return written

    def _context(self, case: Case, check: Check, path: Path) -> dict[str, Any] | None:
        if case.context is None and check.context is None:
            return None
        context = {**(case.context or {}), **(check.context or {})}
        for key in _SENT_AS_TEXT:
            if not isinstance(context.get(key, ""), str):
                where = path if key in (check.context or ()) else path[:2]
                self._refuse("brokers and gateways send this as text; put it in quotes", (*where, "context", key))
        return context

    def _doubt(self, path: Path, what: str, word: str, known: set[str]) -> None:
        """A check with a misspelt word is denied whatever the rules say."""
        if word not in known:
            if (what, word) not in self._meant:
                self._meant[what, word] = nearest(word, sorted(known))
            if meant := self._meant[what, word]:
                detail = f"no rule has the {what} {word}, so this passes whatever they say; is {meant} meant?"
                if (warning := Problem(detail, path, "idle_check")) not in self._built.warnings[-2:]:
                    self._built.warnings.append(warning)

    @contextmanager
    def _supposing(self, given: Given | None, path: Path, now: float) -> Iterator[list[Path]]:
        built = self._built
        if given is None:
            yield built.origins
            return
        supposed = built._replace(origins=list(built.origins), warnings=[], made=max(now, 0))
        built.sandbox.views.begin_trial()
        try:
            self._add(supposed, given, path)
            start = len(built.origins)
            supposed.origins[start:] = [(*path, *it) for it in supposed.origins[start:]]
            yield supposed.origins
        finally:
            built.sandbox.views.end_trial()

    def _add(self, built: Built, given: Given, path: Path) -> None:
        file = RulesFile(self._file.name, schema=self._file.schema, groups=given.groups, resources=given.resources)
        tx = built.transaction()
        # A resource of the file's own can be given more entries.
        there = [CreateResource(name) for name in given.resources if built.app.resources.get(name)]
        try:
            steps = [it for it in steps_of(file) if not isinstance(it.command, SetSchema) and it.command not in there]
            run_steps(built, tx, file, steps, None)
        except BadRules as bad:
            for it in bad.problems:
                self._refuse(it.detail, (*path, *it.path))
        for subject, attributes in given.attributes.items():
            try:
                RegisterSubject(subject, attributes=attributes).execute(tx)
            except Refusal as refusal:
                self._refuse(str(refusal), (*path, "attributes", subject))

    def _refuse(self, detail: str, path: Path) -> None:
        if (problem := Problem(detail, path)) not in self._problems:
            self._problems.append(problem)
        if len(self._problems) >= MOST:
            raise BadRules(self._problems)
