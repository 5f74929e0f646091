"""The requests that wait for the writer. Apps take turns, and share the room."""

from collections import OrderedDict, deque
from collections.abc import Sequence

from grantlog import limits
from grantlog.domain.refusals import Overloaded
from grantlog.storage.batch import Submission

_FULL = "too many commands are waiting"


class Waiting:
    """One app's requests keep their order."""

    def __init__(self) -> None:
        self._lines: OrderedDict[str, deque[Submission]] = OrderedDict()
        self._count = 0

    def __len__(self) -> int:
        return self._count

    def add(self, submission: Submission) -> None:
        """When there is no room, the last of the longest line is `Overloaded`. If that is this one, it raises."""
        if self._count >= limits.WAITING_COMMANDS:
            longest = max(self._lines.values(), key=len, default=deque())
            if len(longest) <= len(self._lines.get(submission.app, ())) + 1:
                raise Overloaded(_FULL)
            longest.pop().fail(Overloaded(_FULL))
            self._count -= 1
        if (line := self._lines.get(submission.app)) is None:
            line = self._lines[submission.app] = deque()
        line.append(submission)
        self._count += 1

    def take(self, count: int) -> list[Submission]:
        """Up to so many, one of each app in turn."""
        taken = []
        for _ in range(min(count, self._count)):
            app, line = self._lines.popitem(last=False)
            taken.append(line.popleft())
            if line:
                self._lines[app] = line
        self._count -= len(taken)
        return taken

    def put_back(self, submissions: Sequence[Submission], served: str | None = None) -> None:
        """They are next again, except that the app which has just been `served` goes after all others."""
        for submission in reversed(submissions):
            self._lines.setdefault(submission.app, deque()).appendleft(submission)
            self._lines.move_to_end(submission.app, last=False)
        self._count += len(submissions)
        if served is not None and served in self._lines:
            self._lines.move_to_end(served)
