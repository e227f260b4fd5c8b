"""Runs every check. The one argument is the proxima binary."""

import signal
import sys
import tempfile
import traceback
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from . import files, live
from .rig import Failure, Rig


def passes(name: str, check: Callable[[], str | None]) -> bool:
    try:
        remark = check()
    except Failure as failure:
        print(f"FAILED  {name}: {failure}", flush=True)
        return False
    except Exception:
        print(f"FAILED  {name}\n{traceback.format_exc()}", flush=True)
        return False
    print(f"ok      {name}" + (f" ({remark})" if remark else ""), flush=True)
    return True


def title(check: Callable[..., object]) -> str:
    return check.__name__.replace("_", " ")


def main() -> int:
    # As exceptions, so that the processes are stopped on the way out.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda received, _: sys.exit(128 + received))
    results = [passes(title(check), check) for check in files.CHECKS]
    with ExitStack() as cleanup:
        directory = cleanup.enter_context(tempfile.TemporaryDirectory(prefix="proxima-dashboards-"))
        rig = Rig(Path(sys.argv[1]).resolve(), Path(directory), cleanup)
        results.append(passes("prometheus scrapes a loaded network", rig.start_and_load))
        if results[-1]:
            results += [passes(title(check), partial(check, rig)) for check in live.CHECKS]
        else:
            print(rig.log_tails(), file=sys.stderr)
    print(f"{results.count(True)} passed, {results.count(False)} failed")
    return 0 if all(results) else 1


sys.exit(main())
