"""Whose code an object runs. Only what is known to us is cached or taken apart."""

from typing import Any

from sklearn.pipeline import FeatureUnion, Pipeline


def is_ours(kind: Any) -> bool:
    """Tell this package's classes and functions from others, such as a subclass."""
    return str(kind.__module__).startswith("sklearn_crackles.")


def is_stock(kind: type) -> bool:
    """Tell whether a class comes with scikit-learn or imbalanced-learn."""
    return kind.__module__.startswith(("sklearn.", "imblearn."))


def is_stock_pipeline(estimator: Any) -> bool:
    """Tell a pipeline that does nothing but run its steps."""
    return isinstance(estimator, Pipeline) and is_stock(type(estimator))


def is_container(estimator: Any) -> bool:
    """Tell a pipeline or a union that does nothing but run its steps."""
    return isinstance(estimator, Pipeline | FeatureUnion) and is_stock(type(estimator))


def overrides(estimator: Any, *methods: str) -> bool:
    """Tell whether a user's class supplies any of these methods."""
    return any(
        method in vars(kind)
        for kind in type(estimator).__mro__
        if not (is_ours(kind) or is_stock(kind))
        for method in methods
    )


def parts_of(estimator: Any) -> dict[str, Any]:
    """Map the parameter prefix of an estimator, and of each one inside it, to that."""
    if not is_estimator(estimator):
        return {}
    inner = estimator.get_params(deep=True).items()
    return {"": estimator} | {f"{k}__": part for k, part in inner if is_estimator(part)}


def is_estimator(value: Any) -> bool:
    """Tell an estimator from any other value of a parameter."""
    return hasattr(value, "get_params") and not isinstance(value, type)
