"""Carry out a job in a worker thread: whole, in a region, or in tiles."""

import dataclasses
import time
from typing import Any

from ..io._axes import format_roles
from ..methods.richardson_lucy import RichardsonLucy
from ..problem.errors import TooLargeError
from ..problem.settings import is_auto
from .call import Call, call_for
from .job import Job
from .outcome import Estimate, Outcome
from .preview import Window
from .tiles import solve_in_tiles
from .worker import Task, Throttle

# Seconds to the first estimate on screen, and between later ones.
_FRESH_PACE, _LIVE_PACE = (0.5, 0.5), (0.04, 0.25)
# The engine's notes name Python functions; here there are buttons for them.
_IN_NAPARI = {
    "with napari_deconv.psf.trim": "with Trim PSF, under Axes and PSF",
    "with napari_deconv.psf.prepare": "with the PSF widget",
    "with numpy.fft.fftshift": "with the PSF widget",
}


def solve(job: Job, task: Task, earlier: Outcome | None = None, previews: bool = False) -> Outcome:
    """`earlier` lends its automatic choices and estimate, if it solved nearly the same job."""
    begin, notes = time.perf_counter(), _assumptions(job)
    if earlier and not job.shares_choices_with(earlier.job):
        earlier = None
    call = call_for(job, notes)
    if job.region:
        outcome = _solve_region(job, call, task, earlier, previews)
    elif job.tile:
        outcome = solve_in_tiles(job, call, task)
    else:
        try:
            outcome = _solve_whole(job, call, task, earlier, previews)
        except TooLargeError:
            if job.function != "deconvolve":
                raise
            outcome = solve_in_tiles(job, call, task)
    return dataclasses.replace(
        outcome,
        notes=tuple(dict.fromkeys([*notes, *outcome.notes])),
        seconds=time.perf_counter() - begin,
        stopped=task.stopping,
    )


def _assumptions(job: Job) -> list[str]:
    notes = []
    if job.image.grid.ndim > 2:
        axes = format_roles(job.image.layout.roles)
        notes.append(f"The axes were taken as {axes}; they can be corrected under Axes and PSF.")
    if not any(view.psfs for view in job.views):
        notes.append("No PSF is chosen, so gaps were filled but nothing was deblurred.")
    return notes


def _run(job: Job, call: Call, task: Task, start: Any, crop: Any, previews: bool) -> Any:
    throttle = Throttle(*(_FRESH_PACE if start is None else _LIVE_PACE))

    def progress(step: Any) -> None:
        task.progress(step)
        if previews and step.phase == "solve":
            throttle.run(lambda: task.show(Estimate.of(job, crop(step.estimate()))))

    return call.run(start=start, progress=progress)


def _start_of(earlier: Outcome | None, job: Job) -> Any:
    if isinstance(job.method, RichardsonLucy) and not is_auto(job.method.iterations):
        return None  # its count is its smoothing, and each edit would add as many again
    return earlier.start if earlier and earlier.job.region == job.region else None


def _solve_whole(
    job: Job, call: Call, task: Task, earlier: Outcome | None, previews: bool
) -> Outcome:
    result = _run(job, call, task, _start_of(earlier, job), lambda whole: whole, previews)
    place = vars(Estimate.of(job, result.extended))
    return Outcome(
        **place, call=call, recipe=result.recipe, notes=result.notes, result=result, start=result
    )


def _solve_region(
    job: Job, call: Call, task: Task, earlier: Outcome | None, previews: bool
) -> Outcome:
    window = Window.around(job, call)
    recipe, notes = window.choose(call, task, earlier)
    start = _start_of(earlier, job)
    padded = _run(job, window.padded_call(call, recipe), task, start, window.inside, previews)
    result = window.inner_result(padded)
    return Outcome(
        **vars(Estimate.of(job, result.extended)),
        call=window.inner_call(call),
        recipe=recipe or result.recipe,
        notes=(*notes, *result.notes),
        result=result,
        start=padded,
    )


def report(outcome: Outcome) -> tuple[str, list[str]]:
    """A sentence on what was done, and the notes."""
    verb = "Stopped after" if outcome.stopped else "Done in"
    notes = list(outcome.notes)
    for python, button in _IN_NAPARI.items():
        notes = [note.replace(python, button) for note in notes]
    return f"{outcome.method_text}. {verb} {outcome.seconds:.1f} s.", notes
