"""The keywords of a front door, and the steps from them to a result."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ._result import Result, Step
from ._run import Run, checked_start, mendable
from .methods.auto import Auto
from .methods.base import Method
from .problem.arrays import one_each
from .problem.assembly import Calibrations
from .problem.calibration import KEYWORDS, Calibration
from .problem.camera_checks import check_camera
from .problem.errors import InputError
from .problem.memory import check_memory
from .problem.observation import Observation, observe
from .problem.recipe import Recipe, fingerprint, flattened, left_open, maps_among
from .problem.settings import AUTO, is_auto
from .psf.choice import as_used, off_its_offset, settled, with_doubts
from .psf.finding import Finding, labelled, left_alone
from .tuning.carrying import with_weight_units
from .tuning.plan import Plan, channel_groups, checked_methods, make_plan

Progress = Callable[[Step], object]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Request:
    """The keywords of `deconvolve`, for one image or for several views."""

    images: Sequence[Any]
    psfs: Sequence[Any]
    method: Any
    fused: bool = False  # whether a tuple's outer level runs over views
    mask: Any = None
    inverse_variance: Any = None
    saturation: Any = AUTO
    background: Any = AUTO
    noise: Any = AUTO
    saturated: str = "bound"
    fill_value: Any = AUTO
    plane_gains: Any = AUTO
    background_drift: Any = AUTO
    gamma: float | str | None = None
    psf_offset: str = "remove"
    boundary: str = "unknown"
    channel_axis: int | None = None
    spacing: Any = None
    upsample: int = 1
    refine_psf: bool = False
    unchanged: Sequence[int] = ()
    start: Result | None = None
    progress: Progress | None = None
    weight_units: Sequence[float | None] = ()  # of the recipe that `method` comes from
    checks_psf: bool = True  # False for a PSF that came from the image itself
    # Edits may follow, and a `start` differs in no more than pixels, mask, weights and strength.
    live: bool = False

    def _by_view(self, name: str) -> tuple[Any, ...]:
        value = getattr(self, name)
        if not self.fused:
            return (value,)
        by_plane = name in ("plane_gains", "background_drift")  # other lists run over the views
        if isinstance(value, list) and len(value) == len(self.images) and not by_plane:
            value = tuple(value)
        return one_each(value, len(self.images), name, "view")

    @functools.cached_property
    def _cleaned(self) -> Finding:
        return off_its_offset(tuple(self.psfs), self.psf_offset)

    def check(self) -> tuple[Observation, tuple[Method, ...], list[list[Calibration]]]:
        observation = observe(
            self.images,
            self._cleaned.psf,
            self._by_view("mask"),
            self._by_view("inverse_variance"),
            boundary=self.boundary,
            channel_axis=self.channel_axis,
            spacing=self.spacing,
            upsample=self.upsample,
        )
        observation = dataclasses.replace(
            observation,
            notes=(*self._cleaned.notes, *observation.notes),
            warnings=(*self._cleaned.warnings, *observation.warnings),
        )
        by_view = zip(*map(self._by_view, KEYWORDS), strict=True)
        observation, calibrations = check_camera(observation, by_view, self.saturated, self.gamma)
        if self.unchanged is not None and np.size(self.unchanged):
            channels = frozenset(np.ravel(self.unchanged).tolist())
            if not channels <= set(range(observation.layout.channels)):
                raise InputError(
                    f"unchanged must list channels of the image, not {self.unchanged!r}."
                )
            observation = dataclasses.replace(observation, unchanged=channels)
        if self.progress is not None and not callable(self.progress):
            raise InputError(f"progress must be a function of a Step, not {self.progress!r}.")
        return observation, checked_methods(self.method, observation), calibrations

    def plan(
        self,
        observation: Observation,
        methods: Sequence[Method],
        calibrations: Calibrations,
        earlier: Plan | None = None,
        run: Run | None = None,
    ) -> Plan:
        """Resolve every "auto", from samples of an image of any size."""
        watch = (run or Run(observation, self.progress)).watch_search if self.progress else None
        plan = make_plan(observation, methods, calibrations, earlier, watch)
        units = self.weight_units
        units = tuple(units) * len(methods) if len(units) == 1 else units
        return with_weight_units(observation, plan, methods, units)

    def recipe(self, observation: Observation, plan: Plan) -> Recipe:
        def by_channel(values: Sequence[Any]) -> Any:
            return values[0] if self.channel_axis is None else tuple(values)

        recipe = {"method": by_channel(plan.methods)}
        for name in KEYWORDS:
            views = [by_channel([getattr(c, name) for c in view]) for view in plan.calibrations]
            recipe[name] = tuple(views) if self.fused else views[0]
        recipe |= {
            "saturated": self.saturated,
            "gamma": observation.tone.gamma,
            "psf_offset": self.psf_offset,
            "boundary": self.boundary,
            "channel_axis": None if self.channel_axis is None else int(self.channel_axis),
            "spacing": observation.spacing,
            "upsample": observation.domain.upsample,
        }
        if observation.unchanged:
            recipe["unchanged"] = tuple(sorted(observation.unchanged))
        measured = {name: found for name in recipe if (found := left_open(getattr(self, name)))}
        return Recipe(recipe).but(
            function="fuse" if self.fused else "deconvolve",
            measured=measured,
            weight_units=plan.weight_units,
            fingerprint=fingerprint([view.image for view in observation.views]),
        )

    def _findings(self, view: int) -> tuple[list[Finding], tuple[str, ...]]:
        """One view's PSFs, found and refined as was asked, and notes."""
        names = ("mask", "inverse_variance", "saturation")
        own = {name: self._by_view(name)[view] for name in names}
        own |= {
            name: getattr(self, name) for name in ("channel_axis", "spacing", "upsample", "gamma")
        }
        return settled(self.images[view], self._cleaned.psf[view], self.refine_psf, own)

    def solve(self) -> Result:
        if not isinstance(self.refine_psf, bool | np.bool_):
            raise InputError(f"refine_psf must be True or False, not {self.refine_psf!r}.")
        if not (self.refine_psf or any(map(is_auto, flattened(tuple(self.psfs))))):
            return self._solve()
        notes, warnings, records = [*self._cleaned.notes], [*self._cleaned.warnings], list[Any]()
        passed: Sequence[int] = ()
        if isinstance(self.start, Result) and self.start.psf is not None:
            psfs, records = (
                list(self.start.psf) if self.fused else [self.start.psf],
                [*(self.start._found or self.start.recipe.psf)],
            )
        else:
            psfs = []
            for view in range(len(self.images)):
                findings, said = self._findings(view)
                kernels = tuple(finding.psf for finding in findings)
                psfs.append(kernels[0] if self.channel_axis is None else kernels)
                notes += [*said, *labelled(findings, "notes")]
                warnings += labelled(findings, "warnings")
                records += [finding.record for finding in findings]
                passed = () if self.fused else left_alone(findings, self.mask, self.upsample)
        passed = self.unchanged if np.size(self.unchanged) else passed
        result = dataclasses.replace(self, psfs=psfs, unchanged=passed, checks_psf=False)._solve()
        recipe = result.recipe.but(psf=tuple(records) if all(records) else ())
        recipe.update({"refine_psf": True} if self.refine_psf else {})
        return dataclasses.replace(
            result,
            recipe=recipe,
            notes=tuple(dict.fromkeys([*notes, *result.notes])),
            warnings=(*warnings, *result.warnings),
            _found=tuple(records),
        )

    def _solve(self) -> Result:
        observation, methods, calibrations = self.check()
        grids = max(method.grids(observation.domain.ndim) for method in methods)
        check_memory(observation, grids * len(channel_groups(methods)[0]))
        start, earlier = checked_start(self.start, observation)
        edited = mendable(self.start, observation, methods) if self.live else None
        run = Run(observation, self.progress, self.live, edited)
        if edited and earlier:  # what is not solved again was made with these choices
            plan = earlier
        else:
            plan = self.plan(observation, methods, calibrations, earlier, run)
        result = run.finish(plan, self.recipe(observation, plan), start)
        result = dataclasses.replace(result, _maps=maps_among(vars(self)))
        psfs = [as_used(psf, observation.layout) for psf in self._cleaned.psf]
        if self.fused:
            return dataclasses.replace(result, psf=tuple(psfs))
        if self.checks_psf and start is None and any(isinstance(m, Auto) for m in methods):
            levels = [camera.saturation for camera in plan.calibrations[0]]
            widths = [run.point_widths(channel) for channel in range(len(levels))]
            warnings = with_doubts(result.warnings, observation, levels, psfs[0], widths)
            result = dataclasses.replace(result, warnings=warnings)
        return dataclasses.replace(result, predicted=result.predicted[0], psf=psfs[0])
