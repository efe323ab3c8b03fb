"""From a base model and labelled logs to a calibrated, evaluated model. Every task takes this path."""

from collections.abc import Callable
from dataclasses import replace

from socft.api.comparison import Loader, design_for
from socft.api.labelled import Labelled
from socft.api.request import Request
from socft.learning.evaluation import describing
from socft.learning.evaluation.findings import Findings, findings
from socft.learning.evaluation.jobs import Answer, Job, Learned, repeatable, run_jobs
from socft.learning.evaluation.plan import Design, Plan
from socft.learning.evaluation.scoring import results
from socft.learning.evaluation.traces import traces
from socft.learning.evaluation.validity import valid_range
from socft.logs.split import Fold, folds
from socft.registry import from_weights, task_named
from socft.store.config import Config
from socft.store.folder import Stored, sha256
from socft.store.model import StoredModel
from socft.support.version import VERSION
from socft_cards.record import Evaluation, Parent, Result, Search
from socft_cards.wording import listed

EXTRAPOLATED = "extrapolated"


class Adaptation:
    def __init__(self, base: StoredModel, data: Labelled, request: Request, load: Loader) -> None:
        self.base, self.data, self.request, self.load = base, data, request, load
        self.task = task_named(base.config.task)
        self.whole = Fold(list(data.train.runs), list(data.test.runs) if data.test else [])
        self.folds = [fold for fold in folds(self.whole.train, self.task.split_by) if fold.test]

    def run(self, usable: Callable[[Stored], object] | None = None) -> Stored:
        """`usable` is given the same model, with a shorter record, before any comparison starts."""
        request = self.request
        design, search = self._searched(design_for(self.base, self.task, request, self.load))
        plan = Plan(self.task, design, self.whole, self.folds, request.seed)
        answers: dict[Job, Answer] = {}
        graph = None
        if usable and request.compare:
            alone = plan.alone()
            answers = run_jobs(alone.jobs(), request.scheduler, "Adapting and calibrating")
            early = self._stored(alone, answers, search, replace(request, compare=False, study=None))
            usable(early)
            graph = early.onnx
        doing = (
            "Comparing"
            if answers
            else "Adapting and comparing"
            if request.compare
            else "Adapting and calibrating"
        )
        answers |= run_jobs((job for job in plan.jobs() if job not in answers), request.scheduler, doing)
        return self._stored(plan, answers, search, request, graph)

    def _stored(
        self,
        plan: Plan,
        answers: dict[Job, Answer],
        search: Search | None,
        request: Request,
        graph: bytes | None = None,
    ) -> Stored:
        found, learned = findings(plan, answers), answers[plan.final].learned
        if learned is None:
            raise RuntimeError("The final fit kept no weights.")
        config = self._config(found, learned)
        record = self._record(config, plan.design, found, learned, search)
        record = record.model_copy(update={"command": self._command(request)})
        return Stored(config, record, learned.weights, graph or self._quick_graph(config, learned))

    def _quick_graph(self, config: Config, learned: Learned) -> bytes | None:
        """Where this gives none, the graph is traced when it is first needed."""
        if not self.base.network.has_twins:
            return None
        try:
            from socft.deploy.onnx.export import with_weights

            return with_weights(self.base.onnx, from_weights(config, learned.weights), config)
        except Exception:  # trained weights must not be lost to an export; saving tries again, and reports
            return None

    def _searched(self, design: Design) -> tuple[Design, Search | None]:
        request = self.request
        if not request.trials:
            return design, None
        from socft.learning.search import search_adaptation
        from socft.learning.trials import Budget

        budget = Budget(request.trials, request.seed, request.search_store, request.scheduler, request.device)
        with repeatable(request.seed):
            base = self.base.network
            settings, search = search_adaptation(
                base, self.whole.train, self.task, design.own.settings, budget
            )
        return replace(design, own=replace(design.own, settings=settings)), search

    def _config(self, found: Findings, learned: Learned) -> Config:
        base = self.base
        return Config(
            task=self.task.name,
            architecture=base.config.architecture,
            sizes=learned.sizes,
            capacity_Ah=self.data.train.capacity_Ah,
            parent=Parent(name=base.name, revision=base.revision, weights_sha256=sha256(base.weights)),
            valid_range=valid_range(self.whole.train),
            interval=found.interval,
        )

    def _record(
        self, config: Config, design: Design, found: Findings, learned: Learned, search: Search | None
    ) -> Evaluation:
        task, data, request = self.task, self.data, self.request
        methods = (design.own, *design.learners, *design.controls)
        return Evaluation(
            socft_version=VERSION,
            name=request.name or data.default_name(task.name),
            summary=self._summary(learned),
            task=task.name,
            unit=task.unit,
            architecture=config.architecture,
            parameters=learned.parameters,
            licence=self.base.evaluation.licence,
            chemistry=request.chemistry,
            capacity_Ah=config.capacity_Ah,
            parent=config.parent,
            inherited=learned.inherited and f"From {self.base.name}: {learned.inherited}",
            seed=request.seed,
            command="",
            data=[*data.train.sources, *(describing.sources_of_tests(data.test) if data.test else [])],
            runs=describing.run_summaries(self.whole.train, task),
            assumptions=data.assumptions,
            freeze=design.own.settings.freeze,
            stages=learned.stages,
            search=search,
            split=describing.describe_split(
                task, self.whole, self.folds, searched=search is not None, drafts=design.drafts
            ),
            headline_scenario=task.headline_scenario,
            scenarios=self._scenarios(found),
            methods={method.name: method.description for method in methods if method.name in found.outcomes},
            results=[row for name in found.outcomes for row in self._results(found, name)],
            reductions=found.reductions,
            traces=traces(found.outcomes, task),
            valid_range=config.valid_range,
            limits=self._limits(config, found),
        )

    def _results(self, found: Findings, method: str) -> list[Result]:
        task = self.task
        beyond = [x for x in found.extrapolated.get(method, ()) if x.scenario == task.headline_scenario]
        apart = [row.model_copy(update={"scenario": EXTRAPOLATED}) for row in results(beyond, task, method)]
        return results(found.outcomes[method], task, method) + apart

    def _scenarios(self, found: Findings) -> dict[str, str]:
        shown = {x.scenario for scored in found.outcomes.values() for x in scored}
        scenarios = {name: text for name, text in self.task.scenarios.items() if name in shown}
        if any(found.extrapolated.values()):
            scenarios[EXTRAPOLATED] = (
                f"As in '{self.task.headline_scenario}', on the runs beyond the temperatures of their "
                "fold. The other scenarios leave these out, since the saved model has seen them."
            )
        return scenarios

    def _summary(self, learned: Learned) -> str:
        train = self.data.train
        hours = sum(run.hours for run in train.runs)
        cell = f"a {train.capacity_Ah:.3g} Ah cell"
        likeness = f" It is most like {learned.resembles}." if learned.resembles else ""
        return f"{self.base.name}, adapted to {cell} on {hours:.1f} hours of its logs.{likeness}"

    def _command(self, request: Request) -> str:
        base, test = self.base, self.data.test
        return request.command(
            f"{base.name}@{base.revision}" if base.revision else base.name,
            self.task.name,
            describing.log_arguments(self.data.train),
            describing.log_arguments(test) if test else [],
        )

    def _limits(self, config: Config, found: Findings) -> list[str]:
        limits = [*found.omissions, *describing.limits(self.whole.train, self.task, config.valid_range)]
        if untested := [name for name in self.task.scenarios if name not in self._scenarios(found)]:
            limits.append(
                f"The held-out logs allowed no test of {listed([repr(x) for x in untested], 'or')}."
            )
        if self.request.compare and self.request.steps_factor < 1:
            limits.append("--steps-factor cut training short, perhaps while a control was still improving.")
        if seen := describing.already_seen(self.base.evaluation, self.data.train, self.data.test):
            limits.append(f"{self.base.name} was itself trained on {seen}, so these figures are optimistic.")
        return limits
