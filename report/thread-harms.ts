/** What the findings between threads say, where the kind alone does not tell the story. */
import type { ThreadHarm } from '../vocabulary/findings';

export interface ThreadWording {
  title: string;
  /** One line for each access. `#` stands for its thread, and `@` for the program's words for the place. */
  captions: string[];
  advice: string;
}

export const THREAD_HARMS: Record<ThreadHarm, ThreadWording> = {
  'both-upgrade': {
    title: 'two readers upgrade',
    captions: [
      '# holds a share of @',
      '# waits to be its only holder',
      '# holds a share too',
      '# waits to be its only holder',
    ],
    advice:
      'Give up the read lock, take the write lock, and look again. Or let only one reader at a time intend to upgrade.',
  },
  'wait-under-lock': {
    title: 'a wait under a lock',
    captions: ['# holds @', '# waits for @, and keeps that lock', '# waits for the lock', '# would only then give @'],
    advice: 'Wait for the permit or the signal before taking the lock, or release the lock while waiting.',
  },
  aba: {
    title: 'a value that went away and came back',
    captions: [
      '# reads @ for the value that it expects',
      'Meanwhile # can take that value off @, and put it back in front of another',
      '# then finds @ as it expects, and stores what is stale',
    ],
    advice: 'Keep a count of changes in the same cell as the value, so that the compareExchange fails.',
  },
  'published-early': {
    title: 'half built',
    captions: [
      '# sets @, which tells others that all is ready',
      'Meanwhile # can find it, and go on to read @',
      '# only then writes @',
    ],
    advice: 'Write the sign last, or write both in one critical section.',
  },
  'stale-bound': {
    title: 'a stale size or index',
    captions: [
      '# reads @, and lets go of the lock',
      'Meanwhile # can change it together with what it describes, at @',
      '# then reads @ by the old value',
    ],
    advice: 'Hold the lock from the first read to the second.',
  },
  'unseen-entry': {
    title: 'neither sees the other',
    captions: [
      '# checks @, and sets out to enter',
      'Meanwhile # can change @',
      '# then finds nobody in @',
      '# only then counts itself in @',
    ],
    advice: 'Count yourself in first, then check, and back out if the check fails.',
  },
  'lost-notify': {
    title: 'a notify before its wait',
    captions: ['# can notify @ while nobody waits yet', '# then waits on @, and nothing tells it of that notify'],
    advice: 'Change the cell with each notify. Read it before looking for work, and wait on the value that was read.',
  },
  'too-few-woken': {
    title: 'too few are woken',
    captions: ['# can be asleep on @', '# can be asleep there too', '# notifies only one, and the other sleeps on'],
    advice: 'Leave the count out of Atomics.notify, so that it wakes them all.',
  },
  'no-second-look': {
    title: 'no second look after a wait',
    captions: [
      '# checks @ once, and waits',
      'Once it has been woken, # can get in first and take what it waited for',
      '# then changes @ with no second look',
    ],
    advice: 'Check in a loop round the wait: "while" in place of "if".',
  },
  'late-notify': {
    title: 'a late notify ends the next wait',
    captions: [
      '# can see the last change of @ without sleeping, and begin its next wait',
      "# then sends that change's notify",
      '# is woken too soon, and reads @',
    ],
    advice: 'After the wait, load the cell again, and go on waiting while it has not changed.',
  },
  'skipped-value': {
    title: 'a value that can be skipped',
    captions: ['# can move @ on before another thread has looked', '# then waits for a value of @ that has gone by'],
    advice: 'Wait until the cell has reached or passed the value. In a barrier, wait for a count of rounds to change.',
  },
};
