"""Telling a repeat of a warning from news.

Python shows a warning once for each line, but forgets what it has shown whenever the filters are
touched, which scikit-learn and joblib do for every fold. So we keep a memory of our own. A warning
is a repeat if it comes from the same lines of the user's program, in the same run of a script or
notebook cell, and goes to the same place.
"""

import inspect
import multiprocessing
import re
import sys
import threading
import time
import warnings
import weakref
from collections.abc import Iterator
from types import FrameType
from typing import Any

_LIBRARIES = {"skzi", "sklearn", "joblib"}
_VALIDATION = ("sklearn.model_selection", "skzi.model_selection")
# A quoted name, which is kept, or a number that stands alone.
_NAME_OR_NUMBER = re.compile(r"""(?<!\w)('[^']*'|"[^"]*")|(?<![\w.])-?\d[\d,.]*(?:e[-+]?\d+)?""")
_MOST_REMEMBERED = 500
# A worker process cannot see the user's program. After a rest this long, it takes its next task
# for a new request.
_REST_SECONDS = 1.0

_lock = threading.Lock()
_seen: dict[Any, tuple[Any, Any, float]] = {}


def shown_once(message: str, category: type[Warning], module: str, line: int) -> bool:
    """Whether the filters ask to show this warning, but not its repeats."""
    if getattr(sys.flags, "context_aware_warnings", False):
        return False  # the filters in force cannot be read
    for action, text, kind, modules, number in list(warnings.filters):
        applies = issubclass(category, kind) and number in (0, line)
        if applies and _matches(text, message) and _matches(modules, module):
            return action in ("default", "module", "once")
    return True


def _matches(pattern: Any, text: str) -> bool:
    if isinstance(pattern, str):
        return pattern == text
    return pattern is None or bool(pattern.match(text))


def is_repeat(message: str, category: type[Warning]) -> bool:
    """Whether this warning was raised before on the same occasion. Remembers it."""
    frames = list(_outwards(inspect.currentframe()))
    in_worker = multiprocessing.parent_process() is not None
    if any(_module(frame).startswith(_VALIDATION) for frame in frames):
        # Counts and estimates differ from fold to fold, while the advice stays the same.
        message = _NAME_OR_NUMBER.sub(lambda match: match[1] or "#", message)
    callers = _callers(frames)
    if threading.current_thread() is not threading.main_thread():
        # A pool's thread works for whatever the main thread is waiting on.
        main = sys._current_frames().get(threading.main_thread().ident or 0)
        callers += _callers(list(_outwards(main)))
    lines = tuple((frame.f_code.co_filename, frame.f_lineno) for frame in callers)
    # A notebook compiles a cell anew each time that it is run.
    top_level = (
        frame.f_code for frame in callers if not frame.f_code.co_flags & inspect.CO_NEWLOCALS
    )
    run = next(top_level, is_repeat.__code__)
    # Each catch_warnings(record=True) puts its own list here.
    destination = warnings.showwarning, getattr(warnings, "_showwarnmsg_impl", None)
    rested = time.monotonic() - time.process_time()

    # The value holds the destination and watches the run, so an id is never taken for another's.
    key = message, category, lines, id(run), id(destination[0]), id(destination[1])
    with _lock:
        before = _seen.pop(key, None)
        _seen[key] = weakref.ref(run), destination, rested
        if len(_seen) > _MOST_REMEMBERED:
            del _seen[next(iter(_seen))]
    if before is None or before[0]() is not run:
        return False
    return not in_worker or rested - before[2] < _REST_SECONDS


def _outwards(frame: FrameType | None) -> Iterator[FrameType]:
    while frame is not None:
        yield frame
        frame = frame.f_back


def _module(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__"))


def _callers(frames: list[FrameType]) -> list[FrameType]:
    """The frames beyond the outermost call into us, scikit-learn or joblib."""
    inside = [i for i, frame in enumerate(frames) if _module(frame).split(".")[0] in _LIBRARIES]
    return frames[inside[-1] + 1 :] if inside else frames
