"""Fitting a Cholesky reference to each of a model's independent parts."""

from collections.abc import Callable, Mapping, Sequence

from ...inputs import Doubles
from ...targets import Model, Part
from ..base import Draws, Fitter, Standing
from ..cholesky.fitter import CholeskyFitter
from ..conditional.base import Conditional
from .reference import Product, prefix_of


class ProductFitter(Fitter):
    """Each part has fewer unknowns than the whole, so its fit takes far fewer factors."""

    def __init__(self, model: Model, parts: Sequence[Part]) -> None:
        super().__init__(model)
        self._parts, self._fitters = parts, [CholeskyFitter(part.model) for part in parts]
        self.name, self._latest = self._fitters[0].name, dict[int, Conditional]()
        self._take_stock()

    def _take_stock(self) -> None:
        self.standing = min(each.standing for each in self._fitters)
        self.fit_work = sum(each.fit_work for each in self._fitters)
        self.step_work = sum(each.step_work for each in self._fitters)

    def _product(self, fit: Callable[[int, CholeskyFitter, Part], Conditional]) -> Product:
        """Fit the parts in turn, each within its share of the progress that is shown."""
        for k, (fitter, part) in enumerate(zip(self._fitters, self._parts, strict=True)):

            def report(share: float, done: int = k) -> None:
                self.report((done + share) / len(self._parts))

            fitter.seed, fitter.deadline, fitter.report = self.seed, self.deadline, report
            self._latest[k] = fit(k, fitter, part)
        self._take_stock()
        return Product(self.model, self._parts, list(self._latest.values()))

    def at_modes(self, starts: Sequence[Doubles]) -> Product:
        return self._product(lambda _, own, part: own.at_modes([x[part.places] for x in starts]))

    def from_draws(self, draws: Draws) -> Product:
        def fit(k: int, own: CholeskyFitter, part: Part) -> Conditional:
            # A part that has settled waits for the others, unless a refit is asked of all.
            if own.standing is Standing.SETTLED and self.standing is not Standing.SETTLED:
                return self._latest[k]
            columns = part.places[part.model.domain.size :] - self.model.domain.size
            points = [x[part.places] for x in draws.points]
            return own.from_draws(Draws(points, draws.parameters[:, columns], draws.effective))

        return self._product(fit)

    def restored(self, fitted: Mapping[str, Doubles]) -> Product:
        def restored(k: int, own: CholeskyFitter, _: Part) -> Conditional:
            prefix = prefix_of(k)
            names = [name for name in fitted if name.startswith(prefix)]
            return own.restored({name.removeprefix(prefix): fitted[name] for name in names})

        return self._product(restored)
