/** What a finding in a store says, and its advice in that store's own terms. */
import type { StoreHarm } from '../vocabulary/findings';
import type { Store } from '../vocabulary/stores';

export interface StoreWording {
  title: string;
  /** What the opening, the intruder and the closing do. `@` stands for the file, the key or the table. */
  story: [opening: string, intruder: string, closing: string];
  advice: { files: string; redis: string; sql: string };
}

const LOCK_FILE = 'Hold a lock, such as a folder made with mkdir, from the read to the write.';
const SCRIPT = 'do both in one script, or WATCH the key before the read and write inside MULTI.';
const SERIALIZE = 'use a SERIALIZABLE transaction and retry it when it fails.';

export const STORE_HARMS: Record<StoreHarm, StoreWording> = {
  'lost-write': {
    title: 'lost write',
    story: ['reads @', 'make its own update of @', 'then writes @ as if nothing had changed, and that update is lost'],
    advice: {
      files: `${LOCK_FILE} Or append to the file.`,
      redis: `Use one command that does it all, such as INCRBY or HINCRBY. Or ${SCRIPT}`,
      sql: 'Work the value out in the UPDATE itself, read it with FOR UPDATE in the same transaction, or repeat a version in the WHERE and check the count of rows.',
    },
  },
  'done-twice': {
    title: 'done twice',
    story: ['checks @, and sets to work', 'pass the same check of @, and set to work too', 'only then changes @'],
    advice: {
      files: `Create the file with the flag 'wx', and handle EEXIST. Or: ${LOCK_FILE}`,
      redis: `Write first, with SET NX, SADD or INCR, and go by its answer. Or ${SCRIPT}`,
      sql: `Repeat the check in the UPDATE's WHERE and go by the count of rows; for an INSERT, add a unique index. Or lock a row first with FOR UPDATE, or ${SERIALIZE}`,
    },
  },
  'write-skew': {
    title: 'write skew',
    story: [
      'checks the rows of @',
      'pass the same check of @, and change another row',
      'then changes its own row of @',
    ],
    advice: {
      files: LOCK_FILE,
      redis: `Check and write together: ${SCRIPT}`,
      sql: `Lock all the rows that the check reads with FOR UPDATE, or take an advisory lock first. Or ${SERIALIZE} REPEATABLE READ is not enough.`,
    },
  },
  'drawn-twice': {
    title: 'one number drawn twice',
    story: [
      'looks at @ for the next number or name',
      'find the same in @',
      'then adds to @ under it, as the other does',
    ],
    advice: {
      files: "Create the file with the flag 'wx', and try the next name on EEXIST.",
      redis: 'Draw the number with INCR.',
      sql: `Draw the number from a sequence or a counter row, or add a unique index and retry. Or ${SERIALIZE}`,
    },
  },
  'brought-back': {
    title: 'brought back after its removal',
    story: ['finds @ in place', 'remove @', 'then writes @, and so makes it again'],
    advice: {
      files:
        "Write through a handle that was opened with 'r+', which creates nothing. Or hold one lock in both places.",
      redis: `Use SET with XX, or ${SCRIPT}`,
      sql: 'Use a plain UPDATE, and go by the count of rows.',
    },
  },
  'taken-twice': {
    title: 'taken twice',
    story: [
      'finds something in @, and sets to work on it',
      'find the same in @, and work on it too',
      'only then removes it from @',
    ],
    advice: {
      files: 'Rename the file to claim it before working on it, and skip it on ENOENT.',
      redis: 'Take it with one command, such as GETDEL, LPOP or LMOVE; or go by the answer of the removal.',
      sql: 'Take it with DELETE … RETURNING, or read it with FOR UPDATE SKIP LOCKED in the same transaction.',
    },
  },
};

export function adviceFor({ advice }: StoreWording, store: Store): string {
  return store === 'files' || store === 'redis' ? advice[store] : advice.sql;
}
