"""Stopping rules. Each judges the history of a run, whose last entry is the current state."""

from collections.abc import Callable, Sequence

from inversion.result import Iteration

History = Sequence[Iteration]
Stop = str | Sequence[str] | Callable[[History], bool] | None


def _accepted(history: History, count: int) -> list[Iteration]:
    """The last `count` accepted entries, newest first; fewer early in a run."""
    found = []
    for entry in reversed(history):
        if entry.accepted:
            found.append(entry)
        if len(found) == count:
            break
    return found


def _unhindered(history: History) -> bool:
    # A step that follows a rejection is short because of its damping, not because the minimum is near.
    return len(history) > 1 and history[-2].accepted


def _step(history: History, tolerance: float) -> bool:
    return history[-1].remaining <= tolerance


def _damped_step(history: History, tolerance: float) -> bool:
    return _step(history, tolerance) or (_unhindered(history) and history[-1].step <= tolerance)


def _cost(history: History, tolerance: float) -> bool:
    cost = history[-1].cost
    return _unhindered(history) and abs(history[-2].cost - cost) <= tolerance * max(cost, 1)


def _rodgers(history: History, tolerance: float) -> bool:
    return _unhindered(history) and history[-1].fit_change <= tolerance


def _nwpsaf(history: History, tolerance: float) -> bool:
    # NWP SAF's code halves the cost, which cancels between the two sides of the gradient test.
    return _cost(history, tolerance) and history[-1].gradient < max(history[-1].cost, 1)


def _minropp(history: History, tolerance: float) -> bool:
    if history[-1].gradient < 1e-8 * history[0].gradient:
        return True
    recent = _accepted(history, 3)
    if len(recent) < 3:
        return False
    # minROPP's cost is half of ours.
    flat = all(abs(recent[i].cost - recent[i + 1].cost) < 2 * tolerance for i in (0, 1))
    return flat or all(recent[i].prior_step < tolerance for i in (0, 1))


# Name: the test, its default tolerance, and the status it gives.
_RULES: dict[str, tuple[Callable[[History, float], bool], float, str]] = {
    "step": (_step, 0.1, "the remaining step is within the tolerance"),
    "damped_step": (_damped_step, 0.1, "the step is within the tolerance"),
    "cost": (_cost, 0.01, "the cost has stopped changing"),
    "rodgers": (_rodgers, 0.01, "the fitted measurement has stopped changing"),
    "nwpsaf": (_nwpsaf, 0.01, "NWP SAF's conditions are met"),
    "minropp": (_minropp, 0.1, "one of minROPP's conditions is met"),
}
STOPPING_RULES = tuple(_RULES)


def stopping_rule(stop: Stop, tolerance: float | None) -> Callable[[History], str | None]:
    """Return a function that gives the reason to stop, or None to go on."""
    if tolerance is not None and not tolerance >= 0:
        raise ValueError(f"the tolerance must not be negative, but is {tolerance}")
    if callable(stop):
        return lambda history: "the caller's rule is met" if stop(history) else None
    names = [stop] if isinstance(stop, str) else list(stop or ["step"])
    for name in names:
        require_choice("stopping rule", name, STOPPING_RULES)

    def reason(history: History) -> str | None:
        for test, default, text in map(_RULES.__getitem__, names):
            if test(history, default if tolerance is None else tolerance):
                return text
        return None

    return reason


def require_choice(option: str, value: object, choices: Sequence[object]) -> None:
    if value not in choices:
        raise ValueError(f"unknown {option} {value!r}: choose from {', '.join(map(str, choices))}")
