"""A formula by itself, in the variables a, b and c."""

import numpy as np

from proxfront.expressions._graph import Graph
from proxfront.files._evaluator import Data, Scope
from proxfront.files._syntax import parse_formula


def evaluated(text, data, low=-np.inf, high=np.inf):
    """An array, or a Traced if it depends on the variables."""
    tables = {name: Data(np.array(values, float)) for name, values in data.items()}
    graph = Graph(np.full(3, low), np.full(3, high))
    return Scope("abc", tables, declared=True).over(graph).value(parse_formula(text))
