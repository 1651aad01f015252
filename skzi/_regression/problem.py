"""What a fit is asked to do, and the record of it that lets fits be compared."""

import math
import zlib
from dataclasses import dataclass, replace

import numpy as np

from .._input.design import Encoding
from .._input.random_terms import RandomTerm
from .._runtime.saved import saved
from .blocks import Data
from .law import Law
from .sample import Part, Sample
from .training.specification import Specification


@dataclass(frozen=True)
class Problem:
    """The training data as arrays, the law to fit, and where both came from."""

    sample: Sample
    law: Law
    designs: dict[str, Encoding]
    specification: Specification

    @property
    def random(self) -> list[tuple[str, RandomTerm]]:
        """Each random term of a part that the law has, with that part."""
        random = self.specification.random
        return [(part, term) for part in self.law.parts for term in random.get(part, ())]

    def free_parameters(self, data: Data) -> dict[str, int]:
        """By part, how many of its parameters are not redundant."""
        free = {part: int(data.bases[part].in_use.sum()) for part in self.law.parts}
        free["cutpoints"] = self.law.n_cutpoints
        # A random term counts towards its part, as it means nothing once that part is gone.
        for part, term in self.random:
            free[part] += math.comb(len(term.effect_names) + 1, 2)
        return free

    def with_parts(self, parts: dict[str, Part]) -> "Problem":
        """The same problem with some parts added or replaced."""
        rows = replace(self.sample.rows, parts=self.sample.rows.parts | parts)
        return replace(self, sample=replace(self.sample, rows=rows))

    def without_columns(self, part: str, columns: list[int]) -> "Problem":
        """The same problem without some columns of one part's design."""
        old = self.sample.rows.parts[part]
        kept = np.setdiff1d(np.arange(old.matrix.shape[1]), columns)
        return self.with_parts({part: replace(old, matrix=old.matrix[:, kept])})


@saved("fit_record")
@dataclass(frozen=True)
class Record:
    """What was fitted to what."""

    law: Law  # as it was asked for
    # By part, the parameters that were free to move, whether or not they ended at a boundary.
    free: dict[str, int]
    fingerprint: int  # of the outcomes and weights
    weighted: bool
    penalised: bool
    variances: tuple[str, ...] = ()  # the names of any variances of random effects

    @classmethod
    def of(cls, problem: Problem, data: Data, penalised: bool) -> "Record":
        sample = problem.sample
        weighted = bool((sample.weights != 1).any())
        used = sample.weights > 0 if weighted else slice(None)
        vectors = [sample.y, *sample.rows.known.values(), *[sample.weights] * weighted]
        fingerprint = 0
        for vector in vectors:
            fingerprint = zlib.crc32((vector[used] + 0.0).data, fingerprint)
        # The groupings a:b and b:a are the same.
        variances = tuple(
            f"{part} {effect} | {sorted(term.name.split(':'))}"
            for part, term in problem.random
            for effect in term.effect_names
        )
        free = problem.free_parameters(data)
        return cls(problem.law, free, fingerprint, weighted, penalised, variances)
