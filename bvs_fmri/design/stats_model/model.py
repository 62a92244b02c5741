"""A whole model: the nodes to run, checked, and how they are joined.

Runs are pooled in one fit, so Session and Subject nodes that average a contrast have nothing left
to compute. They only say whether sessions are pooled too. Their contrasts of contrasts become
further contrasts of the Run node. Contrasts of sessions, and a Dataset node's contrasts of
contrasts, are formed within each subject at the group level.
"""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bvs_core.design import Contrast
from bvs_core.errors import InputError, listing
from bvs_fmri.design.stats_model.dataset_node import read_dataset_node
from bvs_fmri.design.stats_model.run_node import RunNode, read_run_node
from bvs_fmri.design.stats_model.schema import Json, unsupported_options, validated
from bvs_fmri.design.stats_model.within_nodes import (
    GROUPINGS,
    as_run_contrast,
    is_over_contrasts,
    is_over_sessions,
    read_within_node,
)
from bvs_fmri.files.names import stem_of
from bvs_fmri.files.text import read_json
from bvs_fmri.problems import Problems
from bvs_fmri.subjects.design import GroupDesign
from bvs_fmri.subjects.saved import SavedResults
from bvs_fmri.subjects.specification import GroupSpecification
from bvs_fmri.subjects.within import Within

ENTITIES = {
    **{"subject": "sub", "session": "ses", "task": "task", "space": "space", "run": "run"},
    **{"acquisition": "acq", "direction": "dir", "ceagent": "ce", "reconstruction": "rec"},
    **{"echo": "echo", "res": "res", "resolution": "res", "cohort": "cohort", "desc": "desc"},
}
"""The filters that ``Input`` may have, each with its key in file names."""

_LEVELS = ("Run", "Session", "Subject", "Dataset")
_NAMING = ("subject", "session", "task", "space")
_ALWAYS_SO = {"datatype": ["func"], "suffix": ["bold"]}


@dataclass(frozen=True)
class StatsModel:
    """``content`` is a model of just the nodes that are run.

    ``added`` are the contrasts of ``run`` that Session and Subject nodes asked for.
    """

    content: Json
    run: RunNode
    datasets: list[GroupSpecification]
    pools_sessions: bool
    warnings: list[str]
    added: Sequence[Contrast] = ()

    @property
    def session_contrasts(self) -> list[Within]:
        """The contrasts of sessions that feed its Dataset nodes."""
        return [within for dataset in self.datasets for within in _over_sessions(dataset)]

    @property
    def filters(self) -> dict[str, list[Any]]:
        """The model's ``Input``."""
        return self.content["Input"]

    @property
    def first_level(self) -> Json:
        """All that participant results depend on, as a model of its own.

        Filters that choose subjects, sessions, tasks and the space name the results instead.
        """
        node = self.content["Nodes"][0]
        if self.added:
            node = {**node, "Contrasts": [*node.get("Contrasts", []), *map(_as_json, self.added)]}
        return {
            "Name": self.run.name,
            "BIDSModelVersion": self.content["BIDSModelVersion"],
            "Input": {key: values for key, values in self.filters.items() if key not in _NAMING},
            "Nodes": [node],
        }

    def selects(self, entities: Mapping[str, str]) -> bool:
        """Whether an image passes the filters of :attr:`first_level`."""
        return all(
            any(_fits(entities.get(ENTITIES[key]), value) for value in values)
            for key, values in self.first_level["Input"].items()
        )

    def group_designs(
        self, saved: SavedResults, participants_file: Path | str | None
    ) -> list[GroupDesign]:
        """The designs of all Dataset nodes, or one error that lists all that is wrong."""
        if not self.datasets:
            raise InputError("The model has no Dataset node. Add one.")
        problems, designs = Problems(), []
        for dataset in self.datasets:
            with problems.noting(f"The model's node {dataset.node!r}: "):
                designs += dataset.plan(saved, participants_file)
        problems.raise_errors()
        stems = [stem_of({**d.entities, "contrast": d.saved.contrast.label}) for d in designs]
        lowered = [stem.lower() for stem in stems]
        if twice := sorted({stem for stem in stems if lowered.count(stem.lower()) > 1}):
            raise InputError(
                f"Several of the model's designs would be named {listing(twice)}. Rename nodes or "
                "levels so that they differ in letters or digits."
            )
        return designs


ModelSource = StatsModel | Path | str | Mapping[str, Any]
"""A model that has been read, its file, or its content."""


def read_model(model: ModelSource, nodes: Sequence[str] = ()) -> StatsModel:
    """Read and check a BIDS Stats Model, or raise one error that lists all that is wrong.

    Parameters
    ----------
    model
        Its file or its content. A model that has been read is returned as it is.
    nodes
        The nodes to run, with those that feed them; by default all.
    """
    if isinstance(model, StatsModel):
        return model
    source = "The model" if isinstance(model, Mapping) else str(model)
    content = validated(dict(model) if isinstance(model, Mapping) else read_json(model), source)
    problems = Problems()
    with problems.noting(f"{source}: "):
        graph = _Graph(content, nodes)
    problems.raise_errors()

    filters = {k: v for k, v in content.get("Input", {}).items() if _ALWAYS_SO.get(k) != v}
    problems.errors += [
        f"{source}: the Input filter {key} = {values} is not supported. Give values of: "
        f"{listing(ENTITIES)}."
        for key, values in filters.items()
        if key not in ENTITIES or not values
    ]
    runs: list[RunNode] = []
    added: list[Contrast] = []
    datasets, refused = [], set()
    for name, node in graph.nodes.items():
        count = len(problems.errors)
        with problems.noting(f"{source}, node {name!r}: "):
            if node["Level"] == "Run":
                runs.append(read_run_node(node))
            elif within := graph.read_within(name, runs):
                if node["Level"] == "Dataset":
                    datasets.append(graph.dataset(name))
                elif within[0].over == "contrast":
                    known = [*(c for run in runs for c in run.contrasts), *added]
                    # A column that is mapped under its own name is a first-level contrast already.
                    new = [each for each in within if each.weights != {each.name: 1}]
                    added += [as_run_contrast(each, known) for each in new]
            elif node["Level"] == "Dataset":
                datasets.append(graph.dataset(name))
            else:
                _check_pooling(node)
        with problems.noting(f"{source}, node {name!r}: "):
            graph.check_inputs(name, runs, len(filters.get("task", [])) > 1)
        if len(problems.errors) > count:
            refused.add(name)
    if refused and (rest := [n for n in graph.nodes if refused.isdisjoint(graph.path(n))]):
        problems.errors.append(f"{source}: to run the rest, add --model-nodes {shlex.join(rest)}")
    problems.raise_errors()

    pooled = {graph.pools_sessions(name) for name in graph.leaves}
    if len(runs) > 1 or len(pooled) > 1:
        raise InputError(
            f"{source}: several Run nodes, and sessions that are both pooled and kept apart, are "
            f"not supported in one output folder. Choose with --model-nodes among: "
            f"{listing(graph.leaves)}."
        )
    if len({bool(_over_sessions(dataset)) for dataset in datasets}) > 1:
        raise InputError(
            f"{source}: Dataset nodes with and without contrasts of sessions are not supported in "
            f"one call. Choose with --model-nodes among: {listing(graph.leaves)}."
        )
    edges = [edge for edge in graph.edges if edge["Destination"] in graph.nodes]
    content |= {"Input": filters, "Nodes": list(graph.nodes.values()), "Edges": edges}
    run = replace(runs[0], contrasts=[*runs[0].contrasts, *added])
    return StatsModel(content, run, datasets, pooled.pop(), graph.warnings(), added)


def _over_sessions(dataset: GroupSpecification) -> list[Within]:
    return [within for step in dataset.steps for within in step if within.over == "session"]


def _as_json(contrast: Contrast) -> Json:
    names, weights = list(contrast.weights), list(contrast.weights.values())
    return {"Name": contrast.name, "ConditionList": names, "Weights": weights, "Test": "t"}


def _fits(label: str | None, value: Any) -> bool:
    if label is None or value is None:
        return label is value
    same_number = label.isdecimal() and str(value).isdecimal() and int(label) == int(value)
    return same_number or value in (label, "*")


def _check_pooling(node: Json) -> None:
    model, dummy = node["Model"], node.get("DummyContrasts", {})
    errors = unsupported_options(model.get("Options", {}))
    extras = [key for key in ("Transformations", "Contrasts") if node.get(key)]
    extras += [key for key in ("Formula", "HRF") if key in model]
    extras += [f"X {model['X']}"] if model["X"] not in ([1], ["intercept"]) else []
    if dummy.get("Test") == "F" or dummy.get("Contrasts", [1]) not in ([1], ["intercept"]):
        extras.append(f"DummyContrasts {dummy}")
    errors += [
        f"{extra} is not supported at the {node['Level']} level. Pool each contrast, with X [1] "
        "and DummyContrasts; or list contrasts in X, and group by subject; or list sessions in X, "
        "as session.<label>."
        for extra in extras
    ]
    if not dummy and not extras:
        errors.append("there is nothing to map. Add DummyContrasts.")
    if not set(node["GroupBy"]) <= GROUPINGS:
        errors.append(f"GroupBy {node['GroupBy']} is not supported. Use subject and contrast.")
    Problems(errors).raise_errors()


class _Graph:
    """The chosen nodes, from the Run level up."""

    def __init__(self, content: Json, chosen: Sequence[str]) -> None:
        names = [node["Name"] for node in content["Nodes"]]
        if not names or len(set(names)) < len(names):
            raise InputError(f"the nodes ({listing(names)}) need different names. Rename them.")
        self.nodes: dict[str, Json] = dict(zip(names, content["Nodes"], strict=True))
        chain = [{"Source": names[i - 1], "Destination": names[i]} for i in range(1, len(names))]
        self.edges: list[Json] = content.get("Edges") or chain
        ends = [edge[end] for edge in self.edges for end in ("Source", "Destination")]
        if unknown := [name for name in (*ends, *chosen) if name not in names]:
            raise InputError(
                f"there is no node {listing(map(repr, unknown))}. Its nodes are: {listing(names)}."
            )
        needed = {name for end in chosen or names for name in self.path(end)}
        ordered = sorted((name for name in names if name in needed), key=self._rank)
        self.left_out = [name for name in names if name not in needed]
        self.nodes = {name: self.nodes[name] for name in ordered}
        self.within: dict[str, list[Within]] = {}

    @property
    def leaves(self) -> list[str]:
        """The nodes that feed no other."""
        inner = {above for name in self.nodes for above in self.path(name)[1:]}
        return [name for name in self.nodes if name not in inner]

    def path(self, name: str) -> list[str]:
        """A node, and then all that feed it."""
        found = [name]
        for known in found:
            found += [e["Source"] for e in self._into(known) if e["Source"] not in found]
        return found

    def read_within(self, name: str, runs: Sequence[RunNode]) -> list[Within]:
        """Read and keep the contrasts of a node whose columns are contrasts or sessions."""
        node, incoming = self.nodes[name], self.filters(name).get("contrast")
        if incoming is None:
            incoming = [contrast.name for run in runs for contrast in run.contrasts]
            incoming += [
                n for run in runs for n in (run.x if run.dummies == ["*"] else run.dummies)
            ]
        if is_over_contrasts(node, list(map(str, incoming))):
            self.within[name] = read_within_node(node, "contrast")
        elif is_over_sessions(node):
            if name in self.leaves:
                raise InputError(
                    "contrasts of sessions are not supported without a Dataset node, since they "
                    "are formed at the group level. Add one."
                )
            self.within[name] = read_within_node(node, "session")
        return self.within.get(name, [])

    def dataset(self, name: str) -> GroupSpecification:
        """A Dataset node's designs, with the contrasts within subjects that come before them."""
        node, steps = self.nodes[name], []
        for below in filter(self._compares_sessions, self.path(name)):
            wanted = self._into(name)[0].get("Filter", {}).get("contrast", [])
            steps.append([w for w in self.within[below] if w.name in wanted] or self.within[below])
        if name in self.within:
            steps.append(self.within[name])
            kept = {key: node[key] for key in ("Level", "Name", "GroupBy")}
            node = {**kept, "Model": {**node["Model"], "X": [1]}, "DummyContrasts": {"Test": "t"}}
        return replace(read_dataset_node(node, self.filters(name)), steps=steps)

    def filters(self, name: str) -> dict[str, list[Any]]:
        """What passes all edges on the way to a node. ``contrast`` has first-level contrasts."""
        merged: dict[str, list[Any]] = {}
        for edge in (edge for known in reversed(self.path(name)) for edge in self._into(known)):
            own = [within.name for within in self.within.get(edge["Source"], [])]
            passing = dict(edge.get("Filter", {}))
            if not self._compares_sessions(edge["Source"]):
                merged |= {"contrast": own} if own else {}
            elif rest := [value for value in passing.pop("contrast", []) if value not in own]:
                # The other names choose among the contrasts of sessions.
                passing["contrast"] = rest
            for key, values in passing.items():
                merged[key] = [value for value in values if value in merged.get(key, values)]
        return merged

    def check_inputs(self, name: str, runs: Sequence[RunNode], several_tasks: bool) -> None:
        """Refuse a node that would mix things which are kept apart here."""
        node, edges = self.nodes[name], self._into(name)
        if node["Level"] == "Run" and not edges:
            return
        if len(edges) != 1 or self._rank(edges[0]["Source"]) >= self._rank(name):
            raise InputError(
                f"input from {listing(edge['Source'] for edge in edges)} is not supported. Give it "
                "one edge, from a lower level."
            )
        own = set(edges[0].get("Filter", {})) - {"contrast"}
        if own and node["Level"] != "Dataset":
            raise InputError(f"the Filter on {listing(sorted(own))} is not supported. Use Input.")
        passing = self.filters(name).get("contrast")
        single = all(run.has_one_contrast for run in runs) if passing is None else len(passing) == 1
        single |= name in self.within and not self._compares_sessions(name)
        mixed = [key for key, many in (("contrast", not single), ("task", several_tasks)) if many]
        if mixed := [key for key in mixed if key not in node["GroupBy"]]:
            raise InputError(
                f"several {mixed[0]}s in one model are not supported above the Run level. Add "
                f'"{mixed[0]}" to its GroupBy.'
            )

    def pools_sessions(self, name: str) -> bool:
        """Whether a node has one input for all of a subject's sessions."""
        return not any(map(self._compares_sessions, self.path(name))) and any(
            node["Level"] != "Session" and not {"session", "run"} & set(node["GroupBy"])
            for node in map(self.nodes.__getitem__, self.path(name))
        )

    def warnings(self) -> list[str]:
        """Where the results are not quite what the model describes."""
        found = []
        if names := self.left_out:
            found.append(f"The model's nodes {listing(names)} were not chosen and are not run.")
        levels = {node["Level"] for node in self.nodes.values()}
        for name, node in self.nodes.items():
            if software := node["Model"].get("Software"):
                found.append(f"Node {name!r}: its settings for {listing(software)} do not apply.")
            if node["Level"] != "Dataset" and "subject" not in node["GroupBy"]:
                found.append(f"Node {name!r}: subjects are fitted apart. Add subject to GroupBy.")
            if "run" in node["GroupBy"] and not levels & {"Session", "Subject"}:
                found.append(f"Node {name!r}: a subject's runs are pooled, not mapped one by one.")
            if node["Level"] == "Session" and any(map(self.pools_sessions, self.leaves)):
                found.append(f"Node {name!r}: sessions are pooled. Choose it alone for its maps.")
            if self._compares_sessions(name):
                found.append(f"Node {name!r}: sessions are compared in the group's maps only.")
            elif node["Level"] in ("Session", "Subject") and node["Model"]["Type"] == "glm":
                found.append(f"Node {name!r}: runs are weighted by precision, as for Type meta.")
        return found

    def _compares_sessions(self, name: str) -> bool:
        return any(within.over == "session" for within in self.within.get(name, []))

    def _into(self, name: str) -> list[Json]:
        return [edge for edge in self.edges if edge["Destination"] == name]

    def _rank(self, name: str) -> int:
        return _LEVELS.index(self.nodes[name]["Level"])
