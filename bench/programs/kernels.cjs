// Two workers run one kernel: node kernels.cjs NAME SCALE. kernels.c is the same work in C.
const { Worker, isMainThread, workerData } = require('node:worker_threads');

const shared = (Type, length) => new Type(new SharedArrayBuffer(Type.BYTES_PER_ELEMENT * length));
const next = (state) => (Math.imul(state, 1664525) + 1013904223) | 0;

function barrier(words) {
  const round = Atomics.load(words, 1);
  if (Atomics.add(words, 0, 1) === 1) {
    Atomics.store(words, 0, 0);
    Atomics.store(words, 1, round + 1);
    Atomics.notify(words, 1);
  }
  while (Atomics.load(words, 1) === round) Atomics.wait(words, 1, round);
}

const N = 512;
const KERNELS = {
  stencil: {
    setUp: () => ({
      a: shared(Float64Array, N * N).fill(1),
      b: shared(Float64Array, N * N),
      words: shared(Int32Array, 2),
    }),
    work({ a, b, words }, me, scale) {
      const step = (from, to) => {
        for (let y = 1 + (me * (N - 2)) / 2; y < 1 + ((me + 1) * (N - 2)) / 2; y++) {
          for (let i = y * N + 1; i < (y + 1) * N - 1; i++)
            to[i] = (from[i - 1] + from[i + 1] + from[i - N] + from[i + N]) / 4;
        }
        barrier(words);
      };
      for (let round = 0; round < 200 * scale; round++) {
        step(a, b);
        step(b, a);
      }
    },
  },
  matrix: {
    setUp: () => ({
      a: shared(Float64Array, N * N).fill(1),
      b: shared(Float64Array, N * N).fill(2),
      c: shared(Float64Array, N * N),
    }),
    work({ a, b, c }, me, scale) {
      const row = (i) => {
        for (let j = 0; j < N; j++) {
          let sum = 0;
          for (let k = 0; k < N; k++) sum += a[i * N + k] * b[k * N + j];
          c[i * N + j] = sum;
        }
      };
      for (let round = 0; round < scale; round++) for (let i = (me * N) / 2; i < ((me + 1) * N) / 2; i++) row(i);
    },
  },
  random: {
    setUp: () => ({ table: shared(Int32Array, 1 << 20).fill(1), sums: shared(Int32Array, 2) }),
    work({ table, sums }, me, scale) {
      let state = me + 1;
      const batch = (seed) => {
        let [sum, at] = [0, seed];
        for (let i = 0; i < 100_000; i++) sum = (sum + table[(at = next(at)) >>> 12]) | 0;
        sums[me] = sum;
        return at;
      };
      for (let round = 0; round < 500 * scale; round++) state = batch(state);
    },
  },
  ring: {
    setUp: () => ({ slots: shared(Int32Array, 1024), ends: shared(Int32Array, 32), sums: shared(Int32Array, 1) }),
    work({ slots, ends, sums }, me, scale) {
      let sum = 0;
      for (let i = 0; i < 1_000_000 * scale; i++) {
        if (me === 0) {
          while (i - Atomics.load(ends, 16) === 1024);
          slots[i & 1023] = i;
          Atomics.store(ends, 0, i + 1);
        } else {
          while (Atomics.load(ends, 0) === i);
          sum = (sum + slots[i & 1023]) | 0;
          Atomics.store(ends, 16, i + 1);
        }
      }
      if (me === 1) sums[0] = sum;
    },
  },
  locks: {
    setUp: () => ({ table: shared(Int32Array, 4096), locks: shared(Int32Array, 64 * 16) }),
    work({ table, locks }, me, scale) {
      for (let i = 0, state = me + 1; i < 1_000_000 * scale; i++) {
        const slot = (state = next(state)) >>> 20;
        const lock = (slot & 63) * 16;
        while (Atomics.compareExchange(locks, lock, 0, 1) !== 0);
        table[slot] += 1;
        Atomics.store(locks, lock, 0);
      }
    },
  },
  futex: {
    setUp: () => KERNELS.locks.setUp(),
    work({ table, locks }, me, scale) {
      for (let i = 0, state = me + 1; i < 1_000_000 * scale; i++) {
        const slot = (state = next(state)) >>> 20;
        const lock = (slot & 63) * 16;
        if (Atomics.compareExchange(locks, lock, 0, 1) !== 0)
          while (Atomics.exchange(locks, lock, 2) !== 0) Atomics.wait(locks, lock, 2);
        table[slot] += 1;
        if (Atomics.exchange(locks, lock, 0) === 2) Atomics.notify(locks, lock, 1);
      }
    },
  },
};

if (isMainThread) {
  const [name, scale] = process.argv.slice(2);
  const data = KERNELS[name].setUp();
  for (const me of [0, 1]) new Worker(__filename, { workerData: { name, data, me, scale: Number(scale) } });
} else {
  KERNELS[workerData.name].work(workerData.data, workerData.me, workerData.scale);
}
