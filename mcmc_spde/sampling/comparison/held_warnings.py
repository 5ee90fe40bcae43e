"""The warnings of several runs, each given once."""

import warnings
from typing import Any, Self

from ...inputs import SamplingWarning, warn


class HeldWarnings:
    """Holds warnings back, and gives each distinct one on leaving, also if there is an error.

    Attributes
    ----------
    source : str
        The label of the run that is under way, if the warnings are to name it.
    """

    def __init__(self) -> None:
        self.source = ""
        self._catcher = warnings.catch_warnings()
        self._sources: dict[str, dict[str, None]] = {}
        self._foreign: dict[tuple[type, str], tuple[Any, ...]] = {}

    def __enter__(self) -> Self:
        self._catcher.__enter__()
        warnings.simplefilter("always", SamplingWarning)
        warnings.showwarning = self._hold  # type: ignore[assignment]
        return self

    def __exit__(self, *error: Any) -> None:
        self._catcher.__exit__(*error)
        # These have passed the user's filters, which might not let them through twice.
        for arguments in self._foreign.values():
            warnings.showwarning(*arguments)
        for text, sources in self._sources.items():
            warn(f"{text} (From {', '.join(sources)}.)" if any(sources) else text)

    def texts(self) -> list[str]:
        """The package's own warnings so far."""
        return list(self._sources)

    def drop(self, text: str) -> None:
        """Forget one of the package's own warnings."""
        self._sources.pop(text, None)

    def _hold(self, message: Warning | str, category: type[Warning], *place: Any) -> None:
        if category is SamplingWarning:
            self._sources.setdefault(str(message), {})[self.source] = None
        else:
            self._foreign.setdefault((category, str(message)), (message, category, *place))
