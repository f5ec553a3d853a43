"""What the Segment dock holds for one image."""

from dataclasses import dataclass, field

from fractalseg.gui.layers.inputs import Target
from fractalseg.gui.layers.outputs import Outputs
from fractalseg.measures.tables import Tables
from fractalseg.pipeline.result import Result
from fractalseg.pipeline.session import Session


@dataclass(eq=False)
class Study:
    session: Session | None = None
    target: Target | None = None  # of `result`
    outputs: Outputs | None = None
    result: Result | None = None  # as it is on view, with any names and edits
    measured: Tables | None = None  # of another layer, while the tabs show these instead
    axes: str = ""  # of what the tabs show
    names: dict[int, str] = field(default_factory=dict)
    added: set[int] = field(default_factory=set)  # labels that have a row before any stroke

    def named(self, result: Result) -> Result:
        self.names = result.names | self.names
        return result.named({k: name for k, name in self.names.items() if k in result.model.labels})

    @property
    def shown(self) -> Result | Tables | None:
        """What the tabs show, and so what Export saves."""
        return self.result if self.measured is None else self.measured
