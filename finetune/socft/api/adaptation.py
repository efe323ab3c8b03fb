"""From a base model and labelled logs to a calibrated, evaluated model. Every task takes this path."""

from dataclasses import replace

from socft.api.comparison import Loader, design_for
from socft.api.labelled import Labelled
from socft.api.request import Request
from socft.learning.evaluation import describing
from socft.learning.evaluation.findings import Findings, findings
from socft.learning.evaluation.jobs import Learned, repeatable, run_jobs
from socft.learning.evaluation.plan import Design, Plan
from socft.learning.evaluation.scoring import results
from socft.learning.evaluation.traces import traces
from socft.learning.evaluation.validity import valid_range
from socft.logs.split import Fold, folds
from socft.registry import task_named
from socft.store.config import Config
from socft.store.folder import Stored, sha256
from socft.store.model import StoredModel
from socft.support.version import VERSION
from socft_cards.record import Evaluation, Parent, Search


class Adaptation:
    def __init__(self, base: StoredModel, data: Labelled, request: Request, load: Loader) -> None:
        self.base, self.data, self.request, self.load = base, data, request, load
        self.task = task_named(base.config.task)
        self.whole = Fold(list(data.train.runs), list(data.test.runs) if data.test else [])
        self.folds = [fold for fold in folds(self.whole.train, self.task.split_by) if fold.test]

    def run(self) -> Stored:
        request = self.request
        design, search = self._searched(design_for(self.base, self.task, request, self.load))
        plan = Plan(self.task, design, self.whole, self.folds, request.seed)
        doing = "Adapting and comparing" if request.compare else "Adapting and calibrating"
        answers = run_jobs(plan.jobs(), request.scheduler, doing)
        found, learned = findings(plan, answers), answers[plan.final].learned
        if learned is None:
            raise RuntimeError("The final fit kept no weights.")
        config = self._config(found, learned)
        record = self._record(config, design, found, learned, search)
        return Stored(config, record, learned.weights)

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
            seed=request.seed,
            command=self._command(),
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
            scenarios=task.scenarios,
            methods={method.name: method.description for method in methods if method.name in found.outcomes},
            results=[row for name, scored in found.outcomes.items() for row in results(scored, task, name)],
            reductions=found.reductions,
            traces=traces(found.outcomes, task),
            valid_range=config.valid_range,
            limits=self._limits(config, found),
        )

    def _summary(self, learned: Learned) -> str:
        train = self.data.train
        hours = sum(run.hours for run in train.runs)
        cell = f"a {train.capacity_Ah:.3g} Ah cell"
        likeness = f" It is most like {learned.resembles}." if learned.resembles else ""
        return f"{self.base.name}, adapted to {cell} on {hours:.1f} hours of its logs.{likeness}"

    def _command(self) -> str:
        base, test = self.base, self.data.test
        return self.request.command(
            f"{base.name}@{base.revision}" if base.revision else base.name,
            self.task.name,
            describing.log_arguments(self.data.train),
            describing.log_arguments(test) if test else [],
        )

    def _limits(self, config: Config, found: Findings) -> list[str]:
        limits = [*found.omissions, *describing.limits(self.whole.train, self.task, config.valid_range)]
        if self.request.compare and self.request.steps_factor < 1:
            limits.append("--steps-factor cut training short, perhaps while a control was still improving.")
        if seen := describing.already_seen(self.base.evaluation, self.data.train, self.data.test):
            limits.append(f"{self.base.name} was itself trained on {seen}, so these figures are optimistic.")
        return limits
