"""The form of a model, before its parameters are known."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

from propcache import cached_property

from ..blocks.curves import Basis, identity_of, is_slow_to_fit, unknown_rows
from ..blocks.forms import Form, PathForm, RoleForm
from ..blocks.level import OutputForm, level_site
from ..blocks.roles import ROLES
from ..composition.block import Choice
from ..composition.program import ALL, Place, Site, input_site, path_site

AnyForm: TypeAlias = Basis | Form


@dataclass(frozen=True)
class Structure:
    """A flat mapping from each site to the form of its block, as sorted pairs.

    Every input has a basis, every path a `PathForm`, and every output an `OutputForm`. All other sites may be empty.
    A search is of one output, so the methods take output 0 unless they are given another.
    """

    entries: tuple[tuple[Site, AnyForm], ...]

    @classmethod
    def of(cls, bases: Sequence[Basis], paths: Sequence[PathForm], output: OutputForm | None = None) -> "Structure":
        """For one output."""
        curves = [(input_site(i), basis) for i, basis in enumerate(bases)]
        dynamics = [(path_site(0, i), path) for i, path in enumerate(paths)]
        return cls((*curves, *dynamics, (level_site(0), output or OutputForm())))

    @classmethod
    def side_by_side(cls, structures: Sequence["Structure"]) -> "Structure":
        """With an output for each of these. Where they differ at a site that the outputs share, the last one holds."""
        return cls(()).with_forms(
            {
                site if site.output == ALL else site._replace(output=o): form
                for o, structure in enumerate(structures)
                for site, form in structure.entries
            }
        )

    def with_forms(self, changes: Mapping[Site, AnyForm | None]) -> "Structure":
        """A form of None empties its site."""
        forms = {**self.forms, **changes}
        return Structure(tuple((site, form) for site in sorted(forms) if (form := forms[site]) is not None))

    def with_basis(self, i: int, basis: Basis) -> "Structure":
        return self.with_forms({input_site(i): basis})

    def with_bases(self, bases: Sequence[Basis]) -> "Structure":
        return self.with_forms({input_site(i): basis for i, basis in enumerate(bases)})

    def with_path(self, i: int, path: PathForm) -> "Structure":
        return self.with_forms({path_site(0, i): path})

    def with_paths(self, paths: Sequence[PathForm]) -> "Structure":
        return self.with_forms({path_site(0, i): path for i, path in enumerate(paths)})

    def with_output(self, **changes: Any) -> "Structure":
        """With these fields of every `OutputForm` changed."""
        return self.with_forms({level_site(o): replace(self.output(o), **changes) for o in self.outputs})

    def with_roles(self, choices: Mapping[str, Choice | None]) -> "Structure":
        """With these roles filled and no others. A choice of None is no block."""
        return self.with_forms(
            {
                site: None if choices.get(name) is None else RoleForm(name, choices[name])
                for name, role in ROLES.items()
                for site in role.sites(0, len(self.inputs))
            }
        )

    def at(self, place: Place) -> dict[Site, Form]:
        """The blocks there that a plant may lack."""
        is_optional = place is Place.EARLIER
        return {
            site: form
            for site, form in self.behind_curves.items()
            if site.place is place and (site.role or is_optional)
        }

    def without(self, place: Place) -> "Structure":
        """Without those blocks."""
        return self.with_forms(dict.fromkeys(self.at(place)))

    @cached_property
    def forms(self) -> dict[Site, AnyForm]:
        return dict(self.entries)

    @cached_property
    def behind_curves(self) -> dict[Site, Form]:
        return {site: form for site, form in self.entries if isinstance(form, Form)}

    @cached_property
    def bases(self) -> tuple[Basis, ...]:
        return tuple(form for _, form in self.entries if isinstance(form, Basis))

    @cached_property
    def all_paths(self) -> dict[tuple[int, int], PathForm]:
        """By output and input."""
        return {(site.output, site.input): form for site, form in self.entries if isinstance(form, PathForm)}

    @cached_property
    def _output_forms(self) -> list[OutputForm]:
        return [form for _, form in self.entries if isinstance(form, OutputForm)]

    @cached_property
    def _role_forms(self) -> dict[Site, RoleForm]:
        return {site: form for site, form in self.entries if isinstance(form, RoleForm)}

    @property
    def inputs(self) -> range:
        return range(len(self.bases))

    @property
    def outputs(self) -> range:
        return range(len(self._output_forms))

    def paths(self, o: int = 0) -> list[PathForm]:
        return [self.all_paths[o, i] for i in self.inputs]

    def path(self, i: int, o: int = 0) -> PathForm:
        return self.all_paths[o, i]

    def output(self, o: int = 0) -> OutputForm:
        return self._output_forms[o]

    def roles(self, o: int = 0) -> dict[str, Choice]:
        """An output that has any has a recursion too."""
        return {site.role: form.choice for site, form in self._role_forms.items() if site.output == o}

    def integrates(self, o: int = 0) -> bool:
        return any(path.integrates for path in self.paths(o))

    def hides_inner_output(self, o: int = 0) -> bool:
        """Whether a block stands between the output and its inner output."""
        return any(site.output == o for site in self.at(Place.OUTPUT))

    def longest_lag(self, o: int = 0) -> int:
        paths = self.paths(o)
        return max(
            form.longest_lag(paths) + (unknown_rows(self.bases[site.input]) if site.place is Place.PATH else 0)
            for site, form in self.behind_curves.items()
            if site.output == o
        )

    def skipped_rows(self, o: int = 0) -> int:
        """The first rows of each record that are not fitted, because their lags reach before it."""
        return 0 if self.output(o).steady else self.longest_lag(o)

    def initial(self, o: int = 0) -> str:
        """As the argument of `identify`."""
        if not self.output(o).steady:
            return "free"
        return "step" if self.at(Place.EARLIER) else "steady"

    @cached_property
    def is_extended(self) -> bool:
        """Whether it is more than a Hammerstein model. Its blocks can then imitate one another, so a fit is slow."""
        return bool(self._role_forms) or any(map(is_slow_to_fit, self.bases))

    @property
    def identity(self) -> Hashable:
        """What tells it from other structures. That leaves out where the fit of a curve starts."""
        return tuple(map(identity_of, self.bases)), self.entries[len(self.bases) :]

    def __str__(self) -> str:
        texts = list(map(self._text_of, self.outputs))
        return texts[0] if len(set(texts)) == 1 else " | ".join(texts)

    def _text_of(self, o: int) -> str:
        output, paths = self.output(o), self.paths(o)
        parts = [
            "; ".join(
                str(path) if path.is_absent else f"{basis}, {path}"
                for basis, path in zip(self.bases, paths, strict=True)
            )
        ]
        parts += sorted({str(form) for site, form in self._role_forms.items() if site.output == o})
        parts += ["integrating"] * self.integrates(o)
        parts += filter(None, [str(output)])
        parts += [str(form) for site, form in self.at(Place.LEVEL).items() if site.output == o]
        if output.steady:
            stepped = [f"input {site.input + 1}" for site in self.at(Place.EARLIER)]
            parts.append(f"start at a step of {' and '.join(stepped)}" if stepped else "steady start")
        elif any(path.hides_skipped_rows for path in paths):
            parts.append(f"from row {self.skipped_rows(o)}")
        return ", ".join(parts)
