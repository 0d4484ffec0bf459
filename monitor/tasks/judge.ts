/** Takes one conflicting pair through stages 2, 4 and 5, to a finding, a suspect or a reason. */
import { Flag, Op } from '../../vocabulary/events';
import { SiteFlag } from '../../vocabulary/sites';
import type { Budget } from '../budget';
import { type Schedule, countDrops } from '../witness';
import { Access } from './access';
import { range } from './closure';
import type { Gaps } from './gaps';
import { HARMS } from './harms';
import { type Harm, type Meeting, isPeerOpening } from './harms/harm';
import type { History } from './history';
import { Operation } from './operations';
import type { Proposal, Rejection } from './proposal';
import type { PairVerdict } from './verdict';
import { Reordering } from './witness';

/** A harm with its witness. */
export interface Violation extends Pick<Meeting, 'first' | 'closing' | 'intruder'> {
  harm: Pick<Harm, 'name' | 'window'>;
  proposal: Proposal;
  schedule: Schedule;
  isObserved: boolean;
}

export interface Limits {
  k: number;
  /** Nothing before this position may be reordered. */
  floor: number;
}

function meetingOf(first: Operation, other: Operation): Meeting {
  const [closing, intruder] = [first.access, other.access];
  let windows: Meeting['windows'] | undefined;
  return {
    first,
    other,
    closing,
    intruder,
    get windows() {
      return (windows ??= first.windows.filter(({ opening }) => opening.overlaps(intruder) || opening.isWhole));
    },
  };
}

/**
 * Two clients can call one handler at once, even if this run's client took turns. But a request to delete
 * something may well have waited for the answer to the one that created it.
 */
function isClientsOrder({ other, closing, intruder }: Meeting, { window }: Proposal): boolean {
  return intruder.turn > closing.turn && other.follows(closing.turn) && !(window && isPeerOpening(intruder, window));
}

const MOST_OPERATIONS = 256;

export class Judge {
  /** An access is in many pairs of one turn, and what it waited for and relies on is the same in each. */
  private operations = new Map<number, Operation>();

  constructor(
    private readonly history: History,
    private readonly budget: Budget,
    private readonly gaps: Gaps,
    private readonly onViolation: (violation: Violation) => void,
  ) {}

  /** For a pair that Node does not order. Returns nothing if no harm fits. */
  findHarm(earlier: number, later: number, limits: Limits): PairVerdict | undefined {
    const predicted = this.tryHarms(
      meetingOf(this.operationAt(earlier, limits), this.operationAt(later, limits)),
      'predict',
      limits,
    );
    return predicted?.outcome === 'finding' ? predicted : (this.findPastHarm(earlier, later, limits) ?? predicted);
  }

  /** For a write that came before the other access, and may have been inside its window whatever ordered the two. */
  findPastHarm(earlier: number, later: number, limits: Limits): PairVerdict | undefined {
    if (this.history.run.opOf(earlier) !== Op.Write) return undefined;
    const meeting = meetingOf(this.operationAt(later, limits).overtakenBy(earlier), this.operationAt(earlier, limits));
    return this.tryHarms(meeting, 'recognise', limits);
  }

  /** Why the later access cannot be put first, if it cannot. What either reads of the place itself is expected to change. */
  findObstacle(earlier: number, later: number, limits: Limits): Rejection | undefined {
    const [first, other] = [this.operationAt(earlier, limits), this.operationAt(later, limits)];
    const frees = (read: Access): boolean => read.overlaps(first.access);
    const turns = new Reordering(first, other, { frees }, this.budget).prerequisites();
    return Array.isArray(turns) ? undefined : turns;
  }

  /** Call it before the history or the limits change. */
  forgetOperations(): void {
    // A map that is cleared points to its next table, so once it is in V8's old generation, its later entries get there too.
    if (this.operations.size > 0) this.operations = new Map();
  }

  private operationAt(position: number, { floor }: Limits): Operation {
    if (this.operations.size > MOST_OPERATIONS) this.forgetOperations();
    let operation = this.operations.get(position);
    if (!operation)
      this.operations.set(
        position,
        (operation = new Operation(new Access(this.history, position), this.budget, floor)),
      );
    return operation;
  }

  private tryHarms(meeting: Meeting, method: 'predict' | 'recognise', { k }: Limits): PairVerdict | undefined {
    let refused: PairVerdict | undefined;
    for (const harm of HARMS) {
      const proposal = harm[method]?.(meeting);
      if (!proposal || proposal.window?.opening.has(Flag.Quiet)) continue;
      // In a bundle, a dependency's functions have calls too.
      const owned = proposal.window?.closingSite ?? meeting.first.waiter!.site;
      if (!(owned.flags & SiteFlag.Selected)) continue;
      if (isClientsOrder(meeting, proposal)) {
        refused ??= { outcome: 'suspect', harm: harm.name, reason: 'client' };
        continue;
      }
      const isObserved = method === 'recognise' && proposal.window!.opening.position < meeting.intruder.position;
      const result = isObserved
        ? this.asObserved(meeting, proposal)
        : new Reordering(meeting.first, meeting.other, proposal, this.budget).build();
      if ('obstacle' in result) {
        refused ??= { outcome: 'suspect', harm: harm.name, reason: result.obstacle, read: result.read };
      } else if (countDrops(result.order) > k) {
        refused ??= { outcome: 'suspect', harm: harm.name, reason: 'height' };
      } else if (!isObserved && this.gaps.mayOrder(meeting.closing.position, meeting.intruder.position)) {
        refused ??= { outcome: 'suspect', harm: harm.name, reason: 'gap' };
      } else {
        this.onViolation({ ...meeting, harm, proposal, schedule: result, isObserved });
        return { outcome: 'finding', harm: harm.name };
      }
    }
    return refused;
  }

  /** The run is its own witness, unless the first task saw what the other did and chose to go on. */
  private asObserved({ first, closing, intruder }: Meeting, { window }: Proposal): Schedule | Rejection {
    const { opening, owner } = window!;
    const read = first.between(intruder.position + 1, closing.position - 1).find((look) => {
      if (!look.isCheck || !look.siteUnder(owner)) return false;
      const { source } = look;
      const isChanged = source && source.position > opening.position && !source.siteUnder(owner);
      return look.overlaps(closing) || (isChanged && first.isDecidedBy(look));
    });
    if (read) return { obstacle: 'second-look', read };
    this.budget.spend(closing.position - opening.turn);
    return { start: opening.turn, order: range(opening.turn, closing.position) };
  }
}
