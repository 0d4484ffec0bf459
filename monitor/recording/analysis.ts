import { Budget } from '../budget';
import type { Finding } from '../finding';
import { MOST_COUNTED, type Prediction, type Tally } from '../prediction';
import { capacityFor } from '../run';
import { TaskMonitor } from '../tasks/monitor';
import { ThreadMonitor } from '../threads/monitor';
import { RaceDetector } from '../threads/races';
import { WindowDetector } from '../threads/windows';
import { type Names, describe, placeOf } from './describe';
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
}

export interface Stats {
  events: number;
  threads: number;
  tasks: number;
}

export function threadName(id: number): string {
  return id === 0 ? 'main' : `worker-${id}`;
}

/** Records in, findings out: the same for a live run and for a recording of one. */
export class Analysis {
  readonly budget = new Budget();
  readonly merger: Merger;
  private readonly index: SiteIndex;
  private readonly found = new Map<string, { finding: Finding; tallies: Tally[] }>();

  constructor(private readonly options: AnalysisOptions) {
    const onLimit = (text: string): unknown => this.budget.limits.add(text);
    this.index = new SiteIndex(options.root);
    this.merger = new Merger(this.index, {
      newThreadMonitor: () => this.newThreadMonitor(),
      newLoop: (stream) => new Loop(() => this.newTaskMonitor(stream), onLimit),
      onLimit,
    });
  }

  get findings(): Finding[] {
    return [...this.found.values()].map(({ finding, tallies }) => ({ ...finding, count: Math.min(MOST_COUNTED, tallies.reduce((sum, { count }) => sum + count, 0)) }));
  }

  get stats(): Stats {
    return { events: this.merger.events, threads: Math.max(1, this.merger.streams.size), tasks: this.merger.turns };
  }

  /** Brings the findings up to date with everything merged so far, and with `turnsToo` the turns that may still go on. */
  settle(turnsToo: boolean): void {
    this.merger.flush();
    if (turnsToo) for (const loop of this.merger.loops) loop.monitor.examine();
    this.merger.threads.finish();
  }

  private newThreadMonitor(): ThreadMonitor {
    const { k, memoryMb } = this.options;
    const monitor = new ThreadMonitor({ k, capacity: capacityFor(memoryMb / 2), scalar: false }, this.budget, (prediction) => {
      const { index, merger: { origins } } = this;
      this.add(prediction, {
        site: (position) => index.sites[prediction.run.siteOf(position)],
        thread: threadName,
        origin: (id) => (origins.get(id) ? placeOf(index.sites[origins.get(id)!]) : undefined),
      });
    });
    monitor.detectors.push(new RaceDetector(monitor), new WindowDetector(monitor, this.index.sites));
    return monitor;
  }

  private newTaskMonitor({ id, requests }: Stream): TaskMonitor {
    const { k, memoryMb } = this.options;
    // Most tasks run on the main thread, and there may be many workers.
    const capacity = capacityFor(id === 0 ? memoryMb / 2 : memoryMb / 128);
    const requestName = (request: number): string => `HTTP request ${request}${requests.has(request) ? ` (${requests.get(request)})` : ''}`;
    const monitor: TaskMonitor = new TaskMonitor({ k, capacity }, this.index.sites, this.budget, (prediction) => {
      this.add(prediction, taskNames(monitor.history, prediction, id === 0 ? '' : `${threadName(id)}/`, requestName));
    });
    return monitor;
  }

  private add(prediction: Prediction, names: Names): void {
    const finding = describe(prediction, names);
    if (!this.found.has(finding.id)) this.found.set(finding.id, { finding, tallies: [] });
    this.found.get(finding.id)!.tallies.push(prediction.tally);
  }
}
