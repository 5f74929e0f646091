"""What came of testing a rules file, in words for people and as JUnit XML."""

import gc
import re
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import msgspec

from grantlog.rules_file.problems import MOST, BadRules, Problem, printable
from grantlog.rules_file.reader import Document, Unreadable, read
from projections.rules_file.building import ACTOR
from projections.rules_file.testing import Miss, Outcome, run_tests
from service.cli.check import explained
from service.cli.output import counted

_MADE = re.compile(rf"position (\d+), by {ACTOR}")
_MISSES_SHOWN = 20


class TestedCase(NamedTuple):
    name: str
    line: int
    checks: int
    failure: list[str]
    """Its lines, if it has failed."""


class TestedFile(NamedTuple):
    name: str
    errors: Sequence[str] = ()
    """If it has any, no test was run."""
    warnings: Sequence[str] = ()
    cases: Sequence[TestedCase] = ()
    seconds: float = 0

    @property
    def failures(self) -> int:
        return sum(bool(it.failure) for it in self.cases)

    @property
    def summary(self) -> str:
        if not self.cases:
            return f"{self.name}: the rules are valid, but the file has no tests"
        tests, checks = counted(len(self.cases), "test"), counted(sum(it.checks for it in self.cases), "check")
        return f"{self.name}: " + (
            f"{self.failures} of {tests} failed" if self.failures else f"{tests} passed ({checks})"
        )


def tested(file: str) -> TestedFile:
    """`-` is standard input."""
    name, began = "<stdin>" if file == "-" else printable(file), time.perf_counter()
    gc.set_threshold(100_000)  # A large file makes millions of objects and next to no garbage.
    try:
        document = read(sys.stdin.buffer.read() if file == "-" else Path(file).read_bytes(), name)
        report = run_tests(document.rules, time.time())
    except OSError as error:
        return TestedFile(name, [f"cannot read {name}: {error.strerror}"])
    except Unreadable as bad:
        return _in_error(name, str(bad).split("\n"))
    except BadRules as bad:
        return _in_error(name, [document.describe(it) for it in _in_order(document, bad.problems)])
    said = [f"{document.describe(it)} ({it.code})" for it in _in_order(document, report.warnings)]
    return TestedFile(name, (), said, [case_of(document, it) for it in report.outcomes], time.perf_counter() - began)


def _in_error(name: str, errors: list[str]) -> TestedFile:
    return TestedFile(name, errors if len(errors) < MOST else [*errors, f"{name}: there may be more"])


def _in_order(document: Document, problems: list[Problem]) -> list[Problem]:
    return sorted(problems, key=lambda it: document.place(it.path))


def case_of(document: Document, outcome: Outcome) -> TestedCase:
    failure = [printable(line) for miss in outcome.misses[:_MISSES_SHOWN] for line in _lines(document, miss)]
    if len(outcome.misses) > _MISSES_SHOWN:
        failure.append(f"and {len(outcome.misses) - _MISSES_SHOWN:,} more")
    return TestedCase(printable(outcome.name), document.place(outcome.path).line, outcome.checks, failure)


def _lines(document: Document, miss: Miss) -> Iterator[str]:
    """An explanation names each rule by the event that made it, for which this puts its line."""

    def origin(made: re.Match[str]) -> str:
        return "".join(f"line {document.place(path).line}" for path in miss.origins[int(made[1]) :][:1]) or made[0]

    yield "{}:{}:{}: {}".format(document.name, *document.place(miss.path), miss.detail)
    for line in explained(msgspec.json.decode(msgspec.json.encode(miss.explanation))):
        yield f"  {_MADE.sub(origin, line)}"


def junit_xml(files: Sequence[TestedFile]) -> bytes:
    """A suite for each file. One that is in error, or has no tests, has a case that says so."""
    root = ElementTree.Element("testsuites", name="grantlog")
    for file in files:
        suite = ElementTree.SubElement(root, "testsuite", name=file.name, time=f"{file.seconds:.3f}")
        for case in file.cases or [TestedCase("the file", 1, 0, [])]:
            where = {"classname": file.name, "file": file.name, "line": str(case.line)}
            element = ElementTree.SubElement(suite, "testcase", {"name": case.name, **where})
            if lines := file.errors or case.failure:
                kind = "error" if file.errors else "failure"
                ElementTree.SubElement(element, kind, message=lines[0]).text = "\n".join(lines)
            elif not file.cases:
                ElementTree.SubElement(element, "skipped", message="it has no tests")
        if file.warnings:
            ElementTree.SubElement(suite, "system-err").text = "\n".join(file.warnings)
    for element in root, *root:
        for count, tag in ("tests", "testcase"), ("failures", "failure"), ("errors", "error"), ("skipped", "skipped"):
            element.set(count, str(len(element.findall(f".//{tag}"))))
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, "utf-8", xml_declaration=True)) + b"\n"
