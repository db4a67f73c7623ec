"""`client=`: share runs over a Dask cluster, whose workers build their own kernels."""

from __future__ import annotations

import functools
import itertools
import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from symepi._version import __version__
from symepi.codegen.kernel import COUNTS, Call, Outcome
from symepi.codegen.state import with_rows
from symepi.errors import ModelError, Place, SimulationError, shorten
from symepi.language.system import Floats
from symepi.model.model import Model
from symepi.model.overrides import Overrides
from symepi.simulation.engine import Engine, Result
from symepi.simulation.outputs import make_engine, shown, width_of
from symepi.simulation.request import Request
from symepi.simulation.restart import Restart

T = TypeVar("T")

# Several shares for each thread even out the load, and lose little when a worker dies.
_SHARES_PER_THREAD = 8
_MOST_NUMBERS_IN_A_SHARE = 2**22
_PLACE = Place(("client",))


@dataclass(frozen=True)
class Recipe:
    """What makes an engine again, given the model."""

    method: str
    outputs: Sequence[str] | None
    options: dict[str, Any]

    @classmethod
    def of(cls, engine: Engine) -> Recipe:
        return cls("auto" if engine.is_auto else engine.method.name, shown(engine), engine.options)

    def engine(self, model: Model) -> Engine:
        return make_engine(model, self.method, self.outputs, self.options)


@dataclass(frozen=True)
class Share:
    """`count` runs from `first` on, as plain data.

    `setting` holds only their part of a sweep, but `settings` are the method's for all of it.
    """

    recipe: Recipe
    setting: Overrides
    settings: dict[str, float]
    times: Floats
    start: float
    seed: int | None
    threads: int
    first: int
    count: int
    version: str
    restart: Restart | None
    keeps_states: bool

    @functools.cached_property
    def request(self) -> Request:
        """On a worker. It numbers the runs from 0."""
        if self.version != __version__:
            cause = f"a worker has symepi {__version__}, but this is {self.version}"
            raise SimulationError(cause, _PLACE, "Install the same version everywhere.")
        engine = self.recipe.engine(self.setting.model)
        given = (self.times, self.start, self.count, self.seed, self.threads)
        return Request(
            engine, self.setting, *given, progress=None, keep_failures=True, restart=self.restart
        )

    def call(self, offset: int, count: int) -> Call:
        call = self.request.call(offset, count)
        return call._replace(
            first_run=self.first + offset, settings=self.settings, keeps_states=self.keeps_states
        )


def _shares(request: Request, first: int, count: int, size: int) -> Iterator[Share]:
    one, recipe = request.call(first, 1), Recipe.of(request.engine)
    settings = one.settings
    if settings is None:
        settings = request.engine.method.settings_for(one.p, one.x, one.start, one.times[-1])
    common = (settings, request.times, request.start, request.seed, request.threads or 1)
    for begin in range(first, first + count, size):
        runs = min(size, first + count - begin)
        states = request.restart and request.restart.part(begin, runs), one.keeps_states
        yield Share(recipe, request.rows(begin, runs), *common, begin, runs, __version__, *states)


class Cluster:
    def __init__(self, client: Any) -> None:
        try:
            from distributed import Client
        except ImportError:
            remedy = "Install symepi with the extra 'cluster'."
            raise ModelError("Dask is not installed", _PLACE, remedy) from None
        if not isinstance(client, Client):
            cause = f"expected a dask.distributed.Client, not {shorten(repr(client))}"
            raise ModelError(cause, _PLACE, "Make one with Client(address) or Client(cluster).")
        if client.asynchronous or client.status != "running":
            cause = f"the client is {'asynchronous' if client.asynchronous else client.status}"
            raise ModelError(cause, _PLACE, "Connect an ordinary one with Client(address).")
        self.client = client

    @property
    def threads(self) -> int:
        return max(1, sum(self.client.nthreads().values()))

    def map(
        self, work: Callable[[Share], T], request: Request, first: int, count: int, size: int
    ) -> Iterator[T]:
        """The results for shares of `size` runs, in order. Only a few are held at any time."""
        from distributed import KilledWorker

        waiting, shares = _shares(request, first, count, size), math.ceil(count / size)
        futures: deque[Any] = deque()
        try:
            for done in range(1, shares + 1):
                # Asked anew each time, since workers come and go.
                for share in itertools.islice(waiting, max(0, 4 * self.threads - len(futures))):
                    # Bound to the function, the share is not taken apart as Dask's own data.
                    futures.append(self.client.submit(functools.partial(work, share), pure=False))
                yield futures[0].result()
                futures.popleft().release()
                if request.progress:
                    request.progress(done / shares)
        except KilledWorker:
            remedy = "See the workers' logs; they may have run out of memory."
            raise SimulationError("workers keep dying on these runs", _PLACE, remedy) from None
        except (CancelledError, OSError) as error:
            cause = f"the cluster did not finish the runs ({shorten(str(error), 200)})"
            raise SimulationError(cause, _PLACE, "Check that the scheduler is alive.") from error
        finally:
            for future in futures:
                future.release()


def run_on_cluster(request: Request, client: Any, call: Call | None = None) -> Result:
    """What `request.engine.run(call)` gives; by default for all the runs."""
    cluster, method, call = Cluster(client), request.engine.method, call or request.call()
    values = np.empty((call.runs, len(call.times), width_of(request.engine)))
    report = np.empty((call.runs, COUNTS + len(method.counts)))
    even = math.ceil(call.runs / (_SHARES_PER_THREAD * cluster.threads))
    size = max(1, min(even, _MOST_NUMBERS_IN_A_SHARE // values[0].size))
    methods: dict[str, None] = {}
    settings: dict[str, float] = {}
    failure, states = None, np.zeros((call.runs, 0))
    parts = cluster.map(_run_share, request, call.first_run, call.runs, size)
    for first, (outcome, used) in zip(range(0, call.runs, size), parts, strict=True):
        values[first : first + size], report[first : first + size] = outcome.values, outcome.report
        if outcome.states is not None:
            states = with_rows(states, slice(first, first + size), outcome.states)
        methods |= dict.fromkeys(used)
        settings = settings or outcome.settings
        if failure is None and outcome.failure:
            failure = (first + outcome.failure[0], *outcome.failure[1:])
    kept = states if call.keeps_states else None
    return Result(Outcome(values, report, failure, settings, kept), tuple(methods))


def _run_share(share: Share) -> Result:
    return share.request.engine.run(share.call(0, share.count))
