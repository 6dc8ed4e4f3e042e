"""The stopping rule that the thesis's loops share."""

from dataclasses import dataclass

from .._notices import warn

STOPPING_RULES = ("absolute", "relative")


@dataclass
class EnergyCriterion:
    r"""Stop when the mean square of a loop's residue settles.

    The change is :math:`|E\{r_k^2\} - E\{r_{k-1}^2\}|` with :math:`r_0 = 0`.

    Parameters
    ----------
    level : float
        The loop goes on while the change is at least this.
    scale : float
        What the change is divided by: 1, or the energy the loop started from.
    max_iterations : int
        The loop ends here in any case, with a ``ConvergenceWarning``.
    name : str
        The parameter behind ``level``, for that warning.
    """

    level: float
    scale: float
    max_iterations: int
    name: str
    n_iter: int = 0
    energy: float = 0.0

    def is_met(self, energy: float) -> bool:
        """Count one iteration that left this mean square, and say whether to stop."""
        change, self.energy = abs(energy - self.energy), energy
        self.n_iter += 1
        if change == 0 or change < self.level * self.scale:
            return True
        if self.n_iter < self.max_iterations:
            return False
        # Imported late: the rest of this layer has no need of scikit-learn.
        from sklearn.exceptions import ConvergenceWarning

        warn(
            f"the loop of {self.name}={self.level:g} did not settle in "
            f"max_iterations={self.max_iterations} iterations; raise either.",
            ConvergenceWarning,
        )
        return True
