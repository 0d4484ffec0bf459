// "workers": 64 of them share a table under a lock. "sparse": two touch one byte in every 4 KB of a 1 GB buffer.
const { Worker, isMainThread, workerData } = require('node:worker_threads');

if (isMainThread) {
  const isSparse = process.argv[2] === 'sparse';
  const bytes = new Uint8Array(new SharedArrayBuffer(isSparse ? 2 ** 30 : 4096));
  const lock = new Int32Array(new SharedArrayBuffer(4));
  for (let me = 0; me < (isSparse ? 2 : 64); me++)
    new Worker(__filename, { workerData: { isSparse, bytes, lock, me } });
} else {
  const { isSparse, bytes, lock, me } = workerData;
  if (isSparse) for (let at = me; at < bytes.length; at += 4096) bytes[at] = 1;
  for (let i = 0; i < 5000 && !isSparse; i++) {
    while (Atomics.exchange(lock, 0, 1) === 1) Atomics.wait(lock, 0, 1);
    bytes[i & 4095] += 1;
    Atomics.store(lock, 0, 0);
    Atomics.notify(lock, 0, 1);
  }
}
