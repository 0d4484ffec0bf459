// The worker sets a limit and then logs under a lock; the main thread logs under that lock and then reads the limit.
// In this run the lock happens to order the two. Had the main thread got the lock first, nothing would.
const { Worker, isMainThread, workerData } = require('node:worker_threads');

const cells = (count) => new Int32Array(new SharedArrayBuffer(4 * count));
const { lock, log, limit } = isMainThread ? { lock: cells(1), log: cells(2), limit: cells(1) } : workerData;

function checkIn(slot) {
  while (Atomics.compareExchange(lock, 0, 0, 1) !== 0);
  log[slot] = 1;
  Atomics.store(lock, 0, 0);
}

if (isMainThread) {
  new Worker(__filename, { workerData: { lock, log, limit } }).once('online', () =>
    setTimeout(() => {
      checkIn(0);
      console.log(`the limit is ${limit[0]}`);
    }, 1500),
  );
} else {
  limit[0] = 100;
  checkIn(1);
}
