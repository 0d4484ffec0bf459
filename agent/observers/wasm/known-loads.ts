/**
 * Most atomic operations of a library are loads of cells that hardly ever change. Where a module's plain accesses are not
 * recorded, a load only orders, and one of a cell that nobody has touched since the thread last did orders nothing new.
 */
import { isStripeAt, latestOrdered } from '../../recorder/ordering';
import type { SharedView } from '../../recorder/sites';
import { stripeOf } from '../shared-memory/atomics';

const SLOTS = 4096;

function slotOf(byte: number): number {
  return 2 * (((byte >> 2) ^ (byte >> 14)) & (SLOTS - 1));
}

export class KnownLoads {
  /** For each slot a cell's address plus one, and its stripe's count just after this thread's last record under it. */
  private readonly words = new Int32Array(2 * SLOTS);

  /** Call it after the load, whose value then stands if this is true. */
  has(view: SharedView, byte: number): boolean {
    const at = slotOf(byte);
    return this.words[at] === byte + 1 && isStripeAt(stripeOf(view, byte), this.words[at + 1]);
  }

  /** Call it after a load that went the usual way. If that was a repeat and left no record, the one before it counts. */
  add(view: SharedView, byte: number): void {
    if (latestOrdered.stripe !== stripeOf(view, byte)) return;
    const at = slotOf(byte);
    this.words[at] = byte + 1;
    this.words[at + 1] = latestOrdered.count;
  }
}
