"""Requires that enough examples of a property have an outcome, so that refusing them all cannot pass."""

from collections import Counter
from functools import wraps

from hypothesis import event

_examples = []


def outcome(*names):
    """Each example calls this once, with the names that apply to it."""
    _examples.append(names)
    for name in names:
        event(name)


def with_outcomes(**least_shares):
    """A decorator, to stand above `given`."""

    def decorate(test):
        @wraps(test)
        def counted(*arguments, **keys):
            _examples.clear()
            test(*arguments, **keys)
            counts = Counter(name for names in _examples for name in names)
            for name, least in least_shares.items():
                assert counts[name] >= least * len(_examples) > 0, f"of {len(_examples)} examples: {counts}"

        return counted

    return decorate
