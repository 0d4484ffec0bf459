/** The one event model that threads, tasks and trace files all become. */

export enum Op {
  Read,
  Write,
  /** An atomic read, which includes a compare-exchange that failed. */
  Load,
  Store,
  /** An indivisible read-modify-write. Taking a declared lock is an update from 0 to 1. */
  Update,
  /** An atomic read that is about to block. */
  Wait,
  Wake,
  Notify,
  /** A fork or a send: some other thread's event follows it. */
  Signal,
  /** A start, a join or a receive. */
  Follow,
  Begin,
  End,
  Mark,
  /** Touches nothing, like the re-entry of a lock. */
  Nothing,
}

export enum Flag {
  None = 0,
  /** A failed try at a lock that the thread went on to take. A witness may skip it. */
  Retry = 1,
  /** The value read comes from a retry or from code that we cannot see, or an earlier one would do, so it is not checked. */
  Blind = 2,
  /** A failed compare-exchange, whose `after` holds the value that it hoped for. */
  Compare = 4,
  /** A read that steers nothing, or an update that commutes with its like: a counter, a log. */
  Inert = 8,
  /** Orders other events as usual, but is never reported. */
  Quiet = 16,
  /** A write that left the value as it was, or a notify that woke nobody. */
  Unchanged = 32,
  /** A write to the end of a list. */
  Append = 64,
  /** A removal from a list, which leaves appended items alone. On a read: the first half of an update in place. */
  Removal = 128,
  /** A read that decides what runs, whatever its site says. */
  Checks = 256,
  /** An atomic operation that is not in its space's footprints. */
  Deferred = 512,
  /** A write that its turn undid, as with a re-entrancy flag. No other turn can see it. */
  Undone = 1024,
  /** The value is an empty list, collection or record; for an access to a whole object, that object is empty. */
  Blank = 2048,
  /** A write to a place that held nothing, `null` or `false`. */
  Fills = 4096,
  /** The first access since a callback or a continuation began, and so of a new synchronous stretch. */
  Resumes = 8192,
  /** A call to a file, Redis or a database. */
  Stored = 1 << 14,
  /** An access or an edge by which a driver brought an answer. It does not order calls to stores. */
  Driver = 1 << 15,
  /** An edge that a store's answer brings: from the call itself, or from a write or a lock that it met. */
  Answer = 1 << 16,
  /** A plain access to rows of a shared buffer, which leaves out the bytes between them. */
  Gapped = 1 << 17,
}

export function isAccess(op: Op): boolean {
  return op <= Op.Wait;
}

export function isAtomic(op: Op): boolean {
  return op >= Op.Load && op <= Op.Wait;
}

export function isWrite(op: Op): boolean {
  return op === Op.Write || op === Op.Store || op === Op.Update;
}

export function isRead(op: Op): boolean {
  return op === Op.Read || op === Op.Load || op === Op.Update || op === Op.Wait;
}
