"""Runs checks in a given order, for suites in which one check changes the network for the next."""

import traceback
from collections.abc import Callable, Iterable

from .commands import Failure, exit_on_signals


class Checks:
    """Prints a line for each check. A check fails by raising, and may return a remark."""

    def __init__(self) -> None:
        self.passed = self.failed = 0
        exit_on_signals()

    def run(self, checks: Iterable[Callable[..., str | None]], *arguments: object) -> bool:
        """Calls each check with the arguments, and says whether all of them passed."""
        failed_before = self.failed
        for check in checks:
            name = check.__name__.replace("_", " ")
            try:
                remark = check(*arguments)
            except Exception as error:
                self.failed += 1
                print(f"FAILED  {name}: {error if isinstance(error, Failure) else traceback.format_exc()}", flush=True)
            else:
                self.passed += 1
                print(f"ok      {name}" + (f" ({remark})" if remark else ""), flush=True)
        return self.failed == failed_before

    def finish(self) -> int:
        """Prints the totals, and gives the suite's exit status."""
        print(f"{self.passed} passed, {self.failed} failed")
        return 1 if self.failed else 0
