"""A formula as Python itself reads it, and its value under laws that are known in closed form."""

import re

import numpy as np


def mean(function):
    """Of a function of a normal score, by the midpoint rule. The cells where it bends most are cut up further."""
    scores, width = np.linspace(-6.5, 6.5, 5001, retstep=True)
    values = function(scores) * np.exp(-(scores**2) / 2)
    bent = np.argsort(np.abs(np.diff(values, 2)))[-60:] + 1
    finer = (scores[bent, None] + width * np.linspace(-0.495, 0.495, 100)).ravel()
    values[bent] = (function(finer) * np.exp(-(finer**2) / 2)).reshape(len(bent), -1).mean(axis=1)
    return values.sum() * width / (2 * np.pi) ** 0.5


def in_python(text, names="fixing"):
    text = re.sub(r"cms\((\d+)Y\)", r"cms\1", text)
    text = re.sub(r"([\d.]+)bp", r"\1e-4", re.sub(r"([\d.]+)%", r"\1e-2", text))
    function = np.frompyfunc(eval(f"lambda {names}: {text}"), names.count(",") + 1, 1)
    return lambda *values: np.asarray(function(*values), float)


def decay(speed, time):
    return -np.expm1(-speed * time) / speed


def growth_variance(factors, correlation, start, end, compounds):
    """Of the logarithm of one period's growth, in a Gaussian model whose factors are (mean reversion, vol)."""
    total, length = 0.0, end - start
    for i, (a, sigma) in enumerate(factors):
        for j, (b, eta) in enumerate(factors):
            before = decay(a, length) * decay(b, length) * decay(a + b, start)
            within = (length - decay(a, length) - decay(b, length) + decay(a + b, length)) / (a * b)
            total += sigma * eta * (1 if i == j else correlation) * (before + compounds * within)
    return total


def gaussian_mean(function, forward, accrual, variance):
    """Of a function of the period's fixing, in the measure of the period's end."""
    return mean(lambda z: function(((1 + accrual * forward) * np.exp(variance**0.5 * z - variance / 2) - 1) / accrual))


def random_formula(random, names=("fixing",)):
    """Bounded, with divisions of every kind: floored, guarded, and across a pole that a cap and a floor tame."""

    def rate(low=1.0, high=6.0):
        return f"{random.uniform(low, high):.3f}%"

    def gap():
        name = random.choice(names)
        return random.choice(
            [f"({name} - {rate()})", f"({rate()} - {name})", f"({name} - {random.choice(names)}/3 - 2.01%)"]
        )

    def condition(depth):
        name, x = random.choice(names), gap()
        if depth and random.random() < 0.5:
            return f"({condition(depth - 1)} {random.choice(['and', 'or', 'and not'])} {condition(depth - 1)})"
        return random.choice(
            [
                f"({x} {random.choice(['<', '<=', '>', '>='])} 0)",
                f"({rate(1, 3.5)} < {name} <= {rate(3.5, 6)})",
                f"(max({x}, 0) == 0)",
                f"(max({x}, 0) != 0 and 1bp/max({x}, 0) < {rate()})",
                f"(0 < max({x}, 0) < 1bp/max({x}, 0))",
            ]
        )

    def value(depth):
        x, small, top = gap(), f"{random.choice([1, 5, 30])}bp", f"{random.uniform(0.2, 3):.2f}bp"
        if not depth:
            return random.choice(
                [
                    f"{top}/max({x}, {small})",
                    f"{top}/(abs({x}) + {small})",
                    f"min(max({top}/{x}, -{rate()}), {rate()})",
                    f"({top}/{x} if {x} > {small} else {rate()})",
                    f"({rate()} if {x} <= 0 else min({top}/max({x}, 0), {rate()}))",
                    f"{random.choice(names)} * {x}/4%",
                ]
            )
        a, b = value(depth - 1), value(random.integers(depth))
        return random.choice(
            [
                f"min({a}, {b})",
                f"max({a}, {b})",
                f"({a} - {b})",
                f"({a} if {condition(1)} else {b})",
                f"{a} * {condition(1)}",
            ]
        )

    return str(value(random.integers(1, 3)))
