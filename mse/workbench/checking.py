"""`check_sla`: test an SLA on awkward invented survey series, to find faults before a run."""

import functools
import math
import random
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Literal

import attrs
import numpy as np

from mse._util.arguments import finite, option
from mse._util.progress import Progress, listener
from mse._util.public_calls import public
from mse.errors import InputError
from mse.plugins.agreement import COMPILED_ADVICE, difference_from_python
from mse.plugins.calling import Fault, LimitError
from mse.plugins.finding import resolve_sla
from mse.plugins.histories import ProbeHistory, ProbeSurvey, awkward_histories, limits_on, play
from mse.plugins.kinds import kind_of
from mse.plugins.leaks import SITUATIONS, first_difference
from mse.plugins.spec import SLASpec
from mse.plugins.watching import STALL_SECONDS, Call, Stopped, time_limit, watching
from mse.run.sla_choices import SLAChoice
from mse.run.workers import WorkerDiedError, Workers

Level = Literal["failure", "notice", "note"]
_REPEAT_ADVICE = "{kind.state_advice} {kind.random_advice}"
_SLOW_CHECK_HISTORIES = 6
_NUMBER = re.compile(r"(?<!line )(?<![\w.])-?\d[\d.e+-]*")


@attrs.frozen(kw_only=True)
class Finding:
    """One fault in an SLA, with the smallest invented survey series ("history") that shows it.

    `level` is "failure" if the fault would stop a run or spoil its numbers, "notice" if it would do
    so only in some trials, and "note" if it is merely worth knowing. `met_in` names all the
    histories that show the fault.
    """

    level: Level
    kind: str
    message: str
    history: ProbeHistory | None
    met_in: tuple[str, ...]
    advice: str


@attrs.frozen(kw_only=True)
class Check:
    """What `check_sla` found.

    Attributes:
        sla: the SLA's label.
        histories: how many invented series of surveys (histories) the SLA was tried on.
        findings: the faults. Each has a `level`, `kind`, `message` and `advice`, the smallest
            `history` that shows the fault, and in `met_in` the names of all that show it.
    """

    sla: str
    histories: int
    findings: tuple[Finding, ...]

    @property
    def passed(self) -> bool:
        """Whether none of the findings is a failure."""
        return all(finding.level != "failure" for finding in self.findings)


@public()
def check_sla(
    sla: SLAChoice, *, timeout: float = STALL_SECONDS, progress: Progress | bool | None = None
) -> Check:
    """Look for crashes, hangs, bad limits and answers that do not repeat, as `mse check-sla` does.

    Args:
        sla: as for `run_trials`.
        timeout: the seconds after which one call is taken never to return.
        progress: True prints how far the work has got, every ten seconds.

    Returns:
        What was found.

    Example:
        >>> import mse
        >>> mse.check_sla("constant").passed
        True
    """
    spec, histories = resolve_sla(sla), awkward_histories()
    if finite("the timeout", timeout) <= 0:
        raise InputError(f"the timeout must be above 0 seconds, not {timeout:g}")
    kind_of(spec).prepare(spec)
    progress = listener(progress, "Stages of the check")
    progress.expect(2)
    try:
        # First, so that the other process gets the SLA before any state has built up in it.
        answers = _in_another_process(spec, histories, timeout)
        progress.advance(1)
        with time_limit(timeout):
            findings = _findings(spec, histories, dict(zip(histories, answers, strict=False)))
        progress.advance(1)
    except Stopped as stop:
        findings = [_never_returns(stop, histories, timeout)]
    return Check(sla=spec.label, histories=len(histories), findings=tuple(findings))


def _never_returns(stop: Stopped, histories: list[ProbeHistory], timeout: float) -> Finding:
    call = "".join(getattr(stop, "__notes__", ["the SLA"]))
    history = next((each for each in histories if f" in {each.name}, " in call), None)
    return Finding(
        level="failure",
        kind="never returns",
        message=f"no answer within {timeout:g} s from {call}",
        history=history,
        met_in=(history.name,) if history else (),
        advice="The other checks were not made. If the SLA is only slow, raise "
        f"{option('--timeout', 'timeout')}.",
    )


def _findings(
    spec: SLASpec,
    histories: list[ProbeHistory],
    elsewhere: Mapping[ProbeHistory, list[float] | str],
) -> list[Finding]:
    """Test an SLA on invented survey series (`histories`), and return every fault found.

    `elsewhere` has the limits or the error that each series gave in a separate process. Those
    limits are compared with the limits from this process.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        here = [limits_on(spec, [history]) for history in histories]
        sound = {each: limits for each, limits in zip(histories, here, strict=True) if limits}
        broken = [each for each in histories if each not in sound]
        findings = _run_probe(spec, broken, "crash") + _run_probe(
            spec, broken, "limit out of range"
        )
        if spec.has_explain:
            findings += _run_probe(spec, list(sound), "explain")
        # These checks are slow, so they use the histories whose limits vary most.
        varied = sorted(sound, key=lambda each: -len(set(sound[each])))[:_SLOW_CHECK_HISTORIES]
        # Each of these faults would also trigger the later checks, so only the first is reported.
        unsteady = (
            _run_probe(spec, varied, "unseeded randomness")
            or _run_probe(spec, varied, "not repeatable")
            or _run_probe(spec, varied, "shared state")
            or _run_probe(spec, varied, "neighbours")
            or list(_differences(spec, sound, elsewhere))
        )
        findings += unsteady
        faults = kind_of(spec).faults
        if Fault.CHANGED_BY_COMPILING in faults and not unsteady:
            findings += _run_probe(spec, list(sound), "changed by compiling")[:1]
        if Fault.MIXED_REPLICATES in faults and not unsteady:
            findings += _run_probe(spec, varied, "missing survey")[:1]
        above = [each for each, limits in sound.items() if max(limits) > each.block_need]
        findings += _run_probe(spec, above, "above need")
    return findings


def _run_probe(sla: SLASpec, histories: Sequence[ProbeHistory], kind: str) -> list[Finding]:
    """Test an SLA for one `kind` of fault on invented survey series (`histories`).

    Return one finding for each distinct cause of the fault.
    """
    level, probe, advice = _PROBES[kind]
    by_cause: dict[str, list[tuple[ProbeHistory, str]]] = {}
    for history in histories:
        if message := probe(sla, history):
            by_cause.setdefault(_cause(message), []).append((history, message))
    findings = []
    for cause, cases in by_cause.items():
        # The message is kept from the run that showed it, since an unsteady SLA may not repeat it.
        shown = dict(cases)

        def shows(
            part: ProbeHistory, cause: str = cause, shown: dict[ProbeHistory, str] = shown
        ) -> bool:
            shown[part] = probe(sla, part) or ""
            return _cause(shown[part]) == cause

        smallest = min(
            (history.smallest(shows) for history, _ in sorted(cases, key=_size)[:3]),
            key=lambda history: (len(history.surveys), history.blocks),
        )
        findings.append(
            Finding(
                level=level,
                kind=kind,
                message=shown[smallest] or cases[0][1],
                history=smallest,
                met_in=tuple(history.name for history, _ in cases),
                advice=_advice_for(sla, advice),
            )
        )
    return findings


def _advice_for(sla: SLASpec, template: str) -> str:
    """Fill in a `template` of advice with the wording for this kind of SLA, such as Python or R."""
    return template.format(kind=kind_of(sla)).strip()


def _size(case: tuple[ProbeHistory, str]) -> int:
    return len(case[0].surveys)


def _cause(message: str) -> str:
    """Return a message without its numbers, so that messages about the same fault compare equal."""
    raised = re.search(r"(raised \w+|R gave an error)( at .*?, line \d+)?", message)
    return raised[0] if raised else _NUMBER.sub("#", message)


def _in_reverse(task: tuple[SLASpec, list[ProbeHistory]]) -> list[list[float] | str]:
    """Run an SLA on a list of invented survey series, starting with the last series.

    `task` is the SLA and the list. Return the limits or the error message for each series, in the
    list's original order.
    """
    sla, histories = task
    answers: list[list[float] | str] = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for history in reversed(histories):
            try:
                answers.append(list(play(sla, [history])))
            except LimitError as error:
                answers.append(str(error))
    return answers[::-1]


def _in_another_process(
    sla: SLASpec, histories: list[ProbeHistory], timeout: float
) -> list[list[float] | str]:
    """Run an SLA on invented survey series (`histories`) in a separate process.

    Return the limits or the error message for each series. A fresh process reveals state that an
    SLA sets only once. The process can also be killed if the SLA hangs, in which case `Stopped` is
    raised.
    """
    stop = Stopped()

    def kill(call: Call) -> None:
        stop.add_note(str(call))
        workers.kill_processes()

    with Workers(2) as workers, watching(workers.calls_under_way, kill, timeout):
        workers.awaited = f"SLA {sla.label}"
        try:
            return next(workers.map(_in_reverse, [(sla, histories)], processes=True))
        except WorkerDiedError:
            if hasattr(stop, "__notes__"):
                raise stop from None
            raise


def _differences(
    sla: SLASpec,
    here: Mapping[ProbeHistory, list[float]],
    elsewhere: Mapping[ProbeHistory, list[float] | str],
) -> Iterator[Finding]:
    """Yield a finding if an SLA's results differ between this process and a separate process.

    `here` maps each invented survey series to its limits in this process. `elsewhere` maps each
    series to its limits or its error message in the separate process.
    """
    how, cases = "in another process, after other histories", []
    for history in here.keys() & elsewhere.keys():
        if isinstance(other := elsewhere[history], str):
            cases.append((history, f"it works here, but in another process it {other}"))
        elif message := first_difference(history, here[history], other, how):
            cases.append((history, message))
    if cases:
        history, message = min(cases, key=lambda case: (_size(case), case[0].name))
        differs = not isinstance(elsewhere[history], str)
        yield Finding(
            level="failure",
            kind="not repeatable" if differs else "another process",
            message=message,
            history=history,
            met_in=tuple(sorted(each.name for each, _ in cases)),
            advice=_advice_for(sla, _REPEAT_ADVICE) if differs else "",
        )


# The probes. Each tries an SLA on one history, and returns words for any fault that it shows.
_Probe = Callable[[SLASpec, ProbeHistory], str | None]


def _error(sla: SLASpec, history: ProbeHistory, *, explained: bool = False) -> str:
    """Run an SLA on an invented survey series, and return its error message, or "" if none."""
    try:
        list(play(sla, [history], explained=explained))
    except LimitError as error:
        return f"in {error.block.year} it {error}"
    return ""


def _change(
    sla: SLASpec, history: ProbeHistory, again: Callable[[], Iterator[float]], how: str
) -> str | None:
    """Check that an SLA gives the same limits when an invented survey series is run twice.

    The series `history` is first run by itself. `again()` then makes the second run, and `how`
    describes that run for the message. Return a message if the limits differ or only the second run
    fails, and otherwise None.
    """
    alone = limits_on(sla, [history])
    try:
        return (alone and first_difference(history, alone, list(again()), how)) or None
    except LimitError as error:
        return f"it works alone, but {how} it {error}"


def _crash(sla: SLASpec, history: ProbeHistory) -> str | None:
    message = _error(sla, history)
    return None if " it returned " in message else message


def _out_of_range(sla: SLASpec, history: ProbeHistory) -> str | None:
    message = _error(sla, history)
    return message if " it returned " in message else None


def _explanation(sla: SLASpec, history: ProbeHistory) -> str | None:
    message = _error(sla, history, explained=True)
    return message.replace(" it explain()", " explain()") if "explain()" in message else None


def _global_randomness(sla: SLASpec, history: ProbeHistory) -> str | None:
    def states() -> dict[str, str]:
        legacy: Any = np.random.get_state()
        return {"random": repr(random.getstate()), "numpy.random": repr((*legacy[1], *legacy[2:]))}

    before = states()
    limits_on(sla, [history])
    used = [name for name, state in states().items() if state != before[name]]
    return f"it uses the global generator of {used[0]}" if used else None


def _in_situation(kind: str) -> _Probe:
    limits, words = SITUATIONS[kind]
    return lambda sla, history: _change(sla, history, lambda: limits(sla, history), words)


def _missing_survey(sla: SLASpec, history: ProbeHistory) -> str | None:
    def with_repeats(share: float) -> ProbeHistory:
        held = {survey.year for survey in history.surveys}
        repeats = (
            ProbeSurvey(year + 1, share * (estimate or 500), share * cv)
            for year, estimate, cv in history.surveys
            if year > 2015 and year + 1 not in held
        )
        return attrs.evolve(history, surveys=tuple(sorted([*history.surveys, *repeats])))

    if not limits_on(sla, [with_repeats(1)]):
        return None
    batch = functools.partial(play, sla, [with_repeats(math.nan), with_repeats(1)])
    return _change(sla, history, batch, "when only other replicates repeated a survey")


def _above_need(sla: SLASpec, history: ProbeHistory) -> str | None:
    for year, limit in zip(history.years, limits_on(sla, [history]) or (), strict=False):
        if limit > history.block_need + 1e-9:
            return f"in {year} it gives {limit:.6g}, which is above need"
    return None


# By kind of fault: its level, the probe that looks for it, and what to do about it.
_PROBES: dict[str, tuple[Level, _Probe, str]] = {
    "crash": ("failure", _crash, ""),
    "limit out of range": ("failure", _out_of_range, ""),
    "explain": ("notice", _explanation, "`mse limit` and `mse explain` would fail here."),
    "unseeded randomness": ("failure", _global_randomness, "{kind.random_advice}"),
    "not repeatable": ("failure", _in_situation("not repeatable"), _REPEAT_ADVICE),
    "shared state": ("failure", _in_situation("shared state"), "{kind.state_advice}"),
    "neighbours": ("failure", _in_situation("neighbours"), "{kind.replicate_advice}"),
    "changed by compiling": ("failure", difference_from_python, COMPILED_ADVICE),
    "missing survey": (
        "notice",
        _missing_survey,
        "Only trials with repeated surveys do this. Such a row is NaN; see block.held.",
    ),
    "above need": ("note", _above_need, "That is allowed: the limit is cut to need."),
}
