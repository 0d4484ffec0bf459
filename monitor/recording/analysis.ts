import { atomsOf, parseExpression } from '../../vocabulary/expressions';
import { type Finding, type Sleeper, type Stats, threadName } from '../../vocabulary/findings';
import { type Hold, type Plan, type TestId, wordsFor } from '../../vocabulary/plans';
import { TargetKind, targetName } from '../../vocabulary/records';
import { type Site, type SourceLine, placeOf } from '../../vocabulary/sites';
import { Budget } from '../budget';
import type { Prediction } from '../prediction';
import { taskScheduler, threadScheduler } from '../rules/schedulers';
import { RuleWatcher } from '../rules/watcher';
import { capacityFor } from '../run';
import { Pattern } from '../specs/pattern';
import { TaskPlanner } from '../steering/task-plans';
import { ThreadPlanner } from '../steering/thread-plans';
import { StoreMonitor } from '../stores/monitor';
import { Requests } from '../stores/requests';
import type { ParseSql } from '../stores/sql/statement';
import { Explainer } from '../tasks/explain';
import { TaskMonitor } from '../tasks/monitor';
import { DETECTORS } from '../threads/detectors';
import { ThreadMonitor } from '../threads/monitor';
import { sleeperOf } from '../threads/stuck';
import { type Names, describe } from './describe';
import { Ledger } from './ledger';
import { Loop } from './loop';
import { Merger } from './merger';
import { SiteIndex } from './site-index';
import type { Stream } from './stream';
import { taskNames } from './task-names';

export interface AnalysisOptions {
  k: number;
  memoryMb: number;
  /** Paths are given relative to this folder. */
  root: string;
  /** Whether to collect the pairs of accesses whose other order is worth a try. */
  explores?: boolean;
  /** The line whose pairs are to be accounted for. */
  explain?: SourceLine;
  parseSql: ParseSql;
  /** May change a finding, or leave it out. */
  review?: (finding: Finding) => Finding | undefined;
}

/** Every lock of a program may go through one helper. */
function nameWithCaller(site: Site): string {
  return site.caller?.line ? `${wordsFor(site)} (called at ${site.caller.file}:${site.caller.line})` : wordsFor(site);
}

/** Records in, findings out: the same for a live run and for a recording of one. */
export class Analysis {
  readonly budget = new Budget();
  readonly merger: Merger;
  readonly ledger = new Ledger();
  readonly explainer: Explainer | undefined;
  hasTests = false;
  private suspects = 0;
  private readonly index: SiteIndex;
  private readonly rules: Pattern[] = [];
  private readonly planners = new WeakMap<ThreadMonitor | TaskMonitor, ThreadPlanner | TaskPlanner>();
  private readonly watchers = new WeakMap<ThreadMonitor | TaskMonitor, RuleWatcher>();

  constructor(private readonly options: AnalysisOptions) {
    this.index = new SiteIndex(options.root);
    this.budget.nameOf = (site) => nameWithCaller(this.index.sites[site]);
    this.explainer = options.explain && new Explainer(options.explain);
    const onLimit = (text: string): unknown => this.budget.limits.add(text);
    const newLoop = (stream: Stream): Loop =>
      new Loop(
        () => this.newTaskMonitor(stream),
        new Requests(this.budget, options.parseSql),
        (tasks, requests) => this.newStoreMonitor(tasks, requests),
      );
    this.merger = new Merger(this.index, {
      newThreadMonitor: () => this.newThreadMonitor(),
      newLoop,
      onLimit,
      onTest: (id, test) => this.beginTest(id, test),
      onRule: (text, constants) => this.addRule(text, constants),
      onMark: (stream, site, op, target, position) => {
        const mark = { thread: threadName(stream.id), op, target };
        const { monitor } = (stream.loop ??= newLoop(stream));
        const inTurn = monitor.history.mark(site);
        monitor.afterTurn.push(() => this.watchers.get(monitor)!.take({ ...mark, position: inTurn }));
        // A critical section around the mark has to end before another can be put after it.
        const { threads, streams, origins } = this.merger;
        if (streams.size > 1 || origins.size > 0)
          threads.later(position, () => this.watchers.get(threads)!.take({ ...mark, position }));
      },
    });
  }

  get stats(): Required<Stats> {
    return {
      events: this.merger.events,
      threads: Math.max(1, this.merger.streams.size),
      tasks: this.merger.turns,
      suspects: this.suspects,
    };
  }

  private get monitors(): (ThreadMonitor | TaskMonitor)[] {
    return [this.merger.threads, ...this.merger.loops.map((loop) => loop.monitor)];
  }

  /** Hands over the plans that turn round the conflicting pairs seen since the last call, which belong to `test`. */
  takeFlips(test: string | undefined): Plan[] {
    return this.monitors
      .flatMap((monitor): Hold[][] => this.planners.get(monitor)!.takeFlips())
      .map((holds) => ({ holds, test }));
  }

  /** Brings the findings up to date with everything merged so far, and with `turnsToo` the turns that may still go on. */
  settle(turnsToo: boolean): void {
    this.merger.flush(turnsToo);
    if (turnsToo) for (const loop of this.merger.loops) loop.monitor.examine();
    for (const loop of this.merger.loops) loop.stores?.settle(turnsToo);
    this.merger.threads.finish(turnsToo);
  }

  sleeperOf(thread: number): Sleeper | undefined {
    return sleeperOf(this.merger.threads, thread);
  }

  /** Targets are recorded as hashes, so the rule's own constants are replaced by theirs. */
  addRule(text: string, constants: Record<string, number>): void {
    if (this.rules.some((rule) => rule.text === text)) return;
    const expression = parseExpression(text);
    for (const atom of atomsOf(expression)) {
      if (atom.target !== '_' && atom.target[0] !== '@')
        atom.target = targetName(TargetKind.Value, constants[atom.target], 0)!;
    }
    const rule = new Pattern(text, expression);
    this.rules.push(rule);
    for (const monitor of this.monitors) this.watchers.get(monitor)!.catchUp(rule);
  }

  /** A test that runs alone starts from a clean slate: what it meets is its own, even if an earlier test met it too. */
  private beginTest(id: number, test: TestId): void {
    const { ledger } = this;
    this.hasTests = true;
    if (ledger.running.size === 0) {
      this.settle(true);
      ledger.setAside();
      this.takeFlips(undefined);
      for (const loop of this.merger.loops) loop.stores?.reset();
      for (const monitor of this.monitors) {
        monitor.separate();
        if (monitor instanceof TaskMonitor) monitor.reset();
        this.watchers.get(monitor)!.separate();
      }
    }
    ledger.running.set(id, test);
    this.budget.test = ledger.running.size === 1 ? test.name : undefined;
  }

  private newThreadMonitor(): ThreadMonitor {
    const { k, memoryMb } = this.options;
    const { sites } = this.index;
    const monitor: ThreadMonitor = new ThreadMonitor(
      { k, capacity: capacityFor(memoryMb / 2), scalar: false, sites },
      this.budget,
      (prediction) => {
        const { origins, unseenSpaces } = this.merger;
        if (prediction.events.some((position) => unseenSpaces.has(prediction.run.spaceOf(position)))) return;
        this.add(prediction, monitor, {
          site: (position) => sites[prediction.run.siteOf(position)],
          thread: threadName,
          origin: (id) => (origins.get(id) ? placeOf(sites[origins.get(id)!]) : undefined),
        });
      },
    );
    monitor.detectors.add(...DETECTORS.map((Detector) => new Detector(monitor)));
    const planner = new ThreadPlanner(monitor, sites);
    if (this.options.explores) monitor.detectors.add(planner);
    this.planners.set(monitor, planner);
    this.watchers.set(monitor, new RuleWatcher(this.rules, threadScheduler(monitor), k, this.budget));
    return monitor;
  }

  private newTaskMonitor({ id, requests }: Stream): TaskMonitor {
    const { k, memoryMb } = this.options;
    // Most tasks run on the main thread. A run takes its memory only as it grows.
    const capacity = capacityFor(id === 0 ? memoryMb / 2 : memoryMb / 4);
    const requestName = (request: number): string =>
      `HTTP request ${request}${requests.has(request) ? ` (${requests.get(request)})` : ''}`;
    const onPrediction = (prediction: Prediction): void => {
      this.add(
        prediction,
        monitor,
        taskNames(monitor.history, prediction, id === 0 ? '' : `${threadName(id)}/`, requestName),
      );
    };
    const monitor: TaskMonitor = new TaskMonitor(
      { k, capacity, explainer: this.explainer },
      this.index.sites,
      this.budget,
      onPrediction,
    );
    const planner = new TaskPlanner(monitor, id);
    if (this.options.explores) monitor.onUnordered = (first, second) => planner.explore(first, second);
    monitor.onSuspects = (change) => (this.suspects += change);
    this.planners.set(monitor, planner);
    this.watchers.set(
      monitor,
      new RuleWatcher(this.rules, taskScheduler(monitor, k, this.budget, onPrediction), k, this.budget),
    );
    return monitor;
  }

  private newStoreMonitor(tasks: TaskMonitor, requests: Requests): StoreMonitor {
    const monitor = new StoreMonitor(tasks, requests);
    const planner = this.planners.get(tasks) as TaskPlanner;
    if (this.options.explores)
      monitor.judge.onSuspect = ({ window: { opening, closing, window }, intruder }) =>
        planner.exploreInStore(
          [opening, intruder, closing].map(({ call }) => call.position),
          window.openingSite,
        );
    return monitor;
  }

  private add(prediction: Prediction, monitor: ThreadMonitor | TaskMonitor, names: Names): void {
    const finding = describe(prediction, {
      ...names,
      mark: (position) => this.watchers.get(monitor)!.nameAt(position),
    });
    const { run, events, tally } = prediction;
    const owners = events.map((position) => {
      if (monitor instanceof TaskMonitor) return monitor.history.testOf(position);
      const test = this.merger.stream(run.threadOf(position)).testAt(position);
      // A pool's worker outlives the test that started it, and may be given work without a message.
      return run.threadOf(position) === 0 || this.ledger.running.has(test) ? test : 0;
    });
    const test = this.ledger.running.get(
      owners.find((owner) => owner !== 0) ?? [...this.ledger.running.keys()][0],
    )?.name;
    finding.witness.plan = { holds: this.planners.get(monitor)!.holdsFor(prediction), test };
    const reviewed = this.options.review ? this.options.review(finding) : finding;
    if (reviewed) this.ledger.add(reviewed, tally, owners);
    else this.ledger.silenced.add(finding.id);
  }
}
