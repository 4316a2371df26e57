"""What the user asked of `run`: the flags, laid over a recipe."""

import argparse
import dataclasses
import functools
import hashlib
import json
import os
from pathlib import Path
from typing import Any, Self

from ..io._disk import is_store
from ..io._formats import split_part
from ..io._recipes import encode, from_stored, read_stored
from ..problem.errors import InputError
from ..problem.noise import Noise
from .method_flags import method_from
from .values import flag, number_or_word

NONE = "none"
_UNREADABLE = "unreadable"
_MAPS = ("mask", "inverse_variance")
# What is done around the solve and changes the output, so that the recipe has to keep it.
_OPTIONS = {
    **dict.fromkeys(("extended", "trim_psf", "focal_plane", "psf_as_is", "find_bad_pixels"), bool),
    **{"axes": str, "dtype": str, "tile": int},
}
_LARGEST_HASHED = 2**30


def digest(name: str) -> str:
    """Tells whether an input has changed: by its bytes or, if it is huge, by sizes and times."""
    if name == NONE:
        return NONE
    path, part = split_part(name)
    summary = hashlib.sha256((part or "").upper().encode())
    try:
        files = sorted(filter(Path.is_file, path.rglob("*") if is_store(path) else [path]))
        facts = [file.stat() for file in files]
        is_huge = sum(fact.st_size for fact in facts) > _LARGEST_HASHED
        for file, fact in zip(files, facts, strict=True):
            summary.update(os.fsencode(file.relative_to(path).as_posix()))
            if is_huge:
                summary.update(f"{fact.st_size} {fact.st_mtime_ns}".encode())
            else:
                with file.open("rb") as stream:
                    summary.update(hashlib.file_digest(stream, "sha256").digest())
    except (OSError, ValueError):
        files = []
    return summary.hexdigest()[:20] if files else _UNREADABLE  # reading the image says why


def _listed(value: Any) -> list[str]:
    values = value if isinstance(value, list) else [value]
    return [entry for entry in values if isinstance(entry, str)]


@dataclasses.dataclass(frozen=True)
class Request:
    function: str
    keywords: dict[str, Any]  # only those that were asked for; the rest come from each file
    files: dict[str, list[str]]  # names for psf, mask, inverse_variance and background
    options: dict[str, Any]
    recipe: dict[str, Any]  # as stored; empty without one
    recipe_folder: Path

    @classmethod
    def of(cls, arguments: argparse.Namespace) -> Self:
        recipe = read_stored(arguments.recipe) if arguments.recipe else {}
        files = {
            role: [NONE if name.lower() == NONE else name for name in names]
            for role in ("psf", *_MAPS)
            if (names := getattr(arguments, role))
        }
        given = _given_keywords(arguments)
        if isinstance(given.get("background"), str) and given["background"] != "auto":
            files["background"] = [given.pop("background")]
        function = recipe.get("function", "demosaic" if "pattern" in recipe else "deconvolve")
        if arguments.fuse and arguments.demosaic:
            raise InputError("--fuse and --demosaic do not combine: demosaic each view first.")
        if arguments.fuse or arguments.demosaic:
            function = "fuse" if arguments.fuse else "demosaic"
        folder = Path(arguments.recipe or "").parent
        request = cls(function, {}, files, _options(arguments, recipe), recipe, folder)

        recalled = request._recalled("psf")
        if "background" not in given:
            recalled |= request._recalled("background")
        files = recalled | files
        stored = {k: v for k, v in recipe.items() if k not in given and k not in files}
        keywords = from_stored(stored, f"The recipe {arguments.recipe}") if recipe else {}
        keywords |= given | {"method": method_from(arguments, keywords.get("method"))}
        fills_gaps = "mask" in files or function == "demosaic" or keywords.get("upsample", 1) > 1
        if "psf" not in files and not fills_gaps:
            raise InputError(
                "A PSF is needed: give --psf FILE (`napari-deconv psf` makes one), "
                "or --psf none to only fill in missing pixels."
            )
        return dataclasses.replace(request, keywords=keywords, files={"psf": [NONE]} | files)

    def for_images(self, images: list[str]) -> Self:
        """With its images. The recipe's mask and weight map hold only for the recipe's image."""
        files = {"image": images} | self.files
        if self._recorded("image") == [digest(name) for name in images if self.recipe]:
            for role in _MAPS:
                files |= self._recalled(role)
        return dataclasses.replace(self, files=files)

    def _recorded(self, role: str) -> list[str] | None:
        digests = self.recipe.get("run", {}).get("digests")
        return _listed(digests.get(role)) if isinstance(digests, dict) else None

    def _recalled(self, role: str) -> dict[str, list[str]]:
        """The files that the recipe names for a role, unless a flag gives others."""
        names = _listed(self.recipe.get("files", {}).get(role))
        if role in self.files or not names:
            return {}
        found = []
        for name in names:
            places = (name, str(self.recipe_folder / name))
            recorded = self._recorded(role)
            usable = [
                place
                for place in places
                if (value := digest(place)) != _UNREADABLE and value in (recorded or [value])
            ]
            if not usable:
                raise InputError(
                    f"The recipe was made with {name}, which is not here or has changed: "
                    f"give {flag(role)}."
                )
            found.append(usable[0])
        return {role: found}

    @property
    def notes(self) -> list[str]:
        notes = []
        for role in ("psf", *_MAPS):
            names = _listed(self.recipe.get("files", {}).get(role))
            if names and names != [NONE]:
                use = ", ".join(self.files.get(role, ["none"]))
                named = ", ".join(names)
                if use == named:
                    notes.append(f"Used {use} as {flag(role)}, as in the recipe.")
                else:
                    notes.append(f"The recipe names {flag(role)} {named}; {use} was used.")
        return notes

    @functools.cached_property
    def envelope(self) -> dict[str, Any]:
        """What an output records beside the keywords: enough to make it again, or to skip it."""
        asked = json.dumps([self.function, encode(self.keywords)], sort_keys=True)
        record = {
            "digests": {role: [*map(digest, names)] for role, names in self.files.items()},
            "asked": hashlib.sha256(asked.encode()).hexdigest()[:20],
        }
        return {"function": self.function, "files": self.files, "run": self.options | record}

    def made(self, stored: Any) -> bool:
        """Whether an output with this stored recipe came from the same inputs and settings."""
        run = stored.get("run") if isinstance(stored, dict) else None
        return run == self.envelope["run"]


def _given_keywords(arguments: argparse.Namespace) -> dict[str, Any]:
    given = {
        name: number_or_word(text)
        for name in ("saturation", "background")
        if (text := getattr(arguments, name)) is not None
    }
    plain = {name: getattr(arguments, name) for name in ("spacing", "boundary", "upsample")}
    plain["pattern"] = arguments.demosaic
    if arguments.noise_variance is not None:
        plain["noise"] = Noise(gain=arguments.noise_gain or 0, variance=arguments.noise_variance)
    elif arguments.noise_gain is not None:
        raise InputError(
            "--noise-gain needs --noise-variance, which is read noise² − gain × offset "
            "(0 for pure photon counts)."
        )
    return given | {name: value for name, value in plain.items() if value is not None}


def _options(arguments: argparse.Namespace, recipe: dict[str, Any]) -> dict[str, Any]:
    options = {}
    for name, kind in _OPTIONS.items():
        value = getattr(arguments, name)
        if value is None:
            value = recipe.get("run", {}).get(name)
        if value is not None and type(value) is not kind:
            raise InputError(f'The recipe cannot be used: {value!r} is no value for "{name}".')
        if value:
            options[name] = value
    return options
