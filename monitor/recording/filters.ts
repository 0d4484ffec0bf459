/** What stands between the merged records and the monitor of threads, to spare it repeats. One filter at most holds any. */
import type { ThreadMonitor } from '../threads/monitor';
import type { TicketLocks } from '../threads/tickets';
import { HandoverFilter } from './handover-filter';
import { SectionFilter } from './section-filter';
import type { Pass, Stream } from './stream';

export class Filters {
  private readonly sections: SectionFilter;
  private readonly handovers: HandoverFilter;

  constructor(monitor: ThreadMonitor, tickets: TicketLocks, pass: Pass) {
    this.sections = new SectionFilter(monitor, tickets, pass);
    this.handovers = new HandoverFilter(monitor, tickets, pass);
  }

  /** Takes the record of a plain access or of `Atomics`; or else gives up all that is held, and returns false. */
  take(stream: Stream, words: Int32Array, at: number): boolean {
    const { sections, handovers } = this;
    if (handovers.isHolding || !sections.take(stream, words, at)) return handovers.take(stream, words, at);
    handovers.flush();
    return true;
  }

  /** Whether more has been held back since the last call. */
  takeWasBusy(): boolean {
    const wasBusy = this.sections.takeWasBusy();
    return this.handovers.takeWasBusy() || wasBusy;
  }

  flush(): void {
    this.sections.flush();
    this.handovers.flush();
  }
}
