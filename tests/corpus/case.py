from dataclasses import dataclass, field

import gpumc

CORPUS = []


@dataclass(frozen=True)
class Case:
    name: str
    f: object
    domain: object  # or distributions, for an expectation
    call: object
    options: dict = field(default_factory=dict)

    def run(self, **options):
        return self.call(self.f, self.domain, **self.options, **options)


def integral(domain, call=gpumc.integrate, name=None, **options):
    def register(f):
        CORPUS.append(Case(name or f.__name__, f, domain, call, options))
        return f

    return register


def expectation(distributions, **options):
    return integral(distributions, gpumc.expect, **options)
