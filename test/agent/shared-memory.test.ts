import { expect, test } from 'vitest';
import { CLI, NODE, placesOf, project, run, runAgent, twoThreads } from '../support/agent';

// Each access runs on a buffer of its own, while a worker writes every byte from a site of its own.
const ACCESSES = {
  'i32[2]': ['read', 8, 12],
  'i32["3"] = 1': ['write', 12, 16],
  'i32[4]': [],
  'new Uint8Array(memory, 0, 4)[4]': [],
  'new BigInt64Array(memory)[1]++': ['read write', 8, 16],
  'for (let i = 3; i > 1; i--) i32[i]': ['read', 8, 16],
  'for (let i = 0; i < 9; i++) i32[i + 1] = 1': ['write', 4, 16],
  'for (let i = 0; i < 2; i++) i32[3 * i]': ['read', 0, 4, 'read', 12, 16],
  'for (const step of [2, 2, 3]) for (let i = 0; i < 2; i++) i32[step * i]': ['read', 0, 4, 'read', 8, 16],
  'for (const x of i32) break': ['read', 0, 4],
  '{ const [a, b] = i32; }': ['read', 0, 8],
  '[...i32.subarray(1, 3)]': ['read', 4, 12],
  'Array.from(i32.subarray(3))': ['read', 12, 16],
  'new Float64Array(i32.subarray(2))': ['read', 8, 16],
  'i32.at(-1)': ['read', 12, 16],
  'i32.fill(1, 1, -1)': ['write', 4, 12],
  'i32.set([1, 2], 1)': ['write', 4, 12],
  'new Int32Array(4).set(i32.subarray(2))': ['read', 8, 16],
  'i32.copyWithin(3, 0)': ['read', 0, 4, 'write', 12, 16],
  'i32.slice(-2)': ['read', 8, 16],
  'i32.some((_, i) => i === 1)': ['read', 0, 8],
  'i32.subarray(2).sort()': ['read write', 8, 16],
  'i32.includes(0)': ['read', 0, 4],
  'memory.slice(2, 5)': ['read', 2, 5],
  'new DataView(memory, 2).setFloat32(1, 0)': ['write', 3, 7],
  'buffer.readUInt16BE(3)': ['read', 3, 5],
  'buffer.writeUIntLE(0, 1, 3)': ['write', 1, 4],
  'buffer.write("é", 4)': ['write', 4, 6],
  'buffer.toString("utf8", 2, 4)': ['read', 2, 4],
  'buffer.fill("a", 14)': ['write', 14, 16],
  'Buffer.from("abc").copy(buffer, 5)': ['write', 5, 8],
  'Buffer.concat([buffer.subarray(6, 9)])': ['read', 6, 9],
  'new TextDecoder().decode(buffer.subarray(1, 3))': ['read', 1, 3],
  'new TextEncoder().encodeInto("ab", buffer.subarray(7))': ['write', 7, 9],
  'new (require("string_decoder").StringDecoder)().write(buffer.subarray(9))': ['read', 9, 16],
  'Atomics.add(i32, 1, 0)': ['write', 4, 8],
  '{ const { load } = Atomics; load(i32, 2); }': ['read', 8, 12],
};

test('each kind of access is recorded with exactly its bytes', async () => {
  const cases = Object.keys(ACCESSES);
  const app = [
    ...cases.map((code, i) => `function case${i}(memory, i32, buffer) { ${code}; }`),
    `const { Worker, isMainThread, workerData } = require('node:worker_threads');
     const memories = isMainThread ? Array.from({ length: ${cases.length} }, () => new SharedArrayBuffer(16)) : workerData;
     if (isMainThread) {
       new Worker(__filename, { workerData: memories });
       Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1500);
       [${cases.map((_, i) => `case${i}`)}].forEach((run, i) => run(memories[i], new Int32Array(memories[i]), Buffer.from(memories[i])));
     } else for (const bytes of memories.map((memory) => new Uint8Array(memory))) {`,
    ...Array.from({ length: 16 }, (_, byte) => `bytes[${byte}] = 0;`),
    '}',
  ];
  const { report, stderr } = await runAgent(project({ 'app.js': app.join('\n') }), 'app.js');
  expect(report?.limits, stderr).toEqual([]);
  cases.forEach((code, i) => {
    const bytes = report.findings
      .filter(({ accesses }) => accesses.some(({ line }) => line === i + 1))
      .map((finding) => finding.bytes[0]);
    const expected = ACCESSES[code];
    const wanted = [0, 3].flatMap((at) =>
      Array.from({ length: (expected[at + 2] ?? 0) - (expected[at + 1] ?? 0) }, (_, n) => expected[at + 1] + n),
    );
    expect(
      [...new Set(bytes)].sort((a, b) => a - b),
      code,
    ).toEqual(wanted);
    const ops = report.findings
      .flatMap(({ accesses }) => accesses)
      .filter(({ line }) => line === i + 1)
      .map(({ op }) => op);
    for (const op of ops) expect(`${expected[0]} ${expected[3]}`, code).toContain(op);
  });
});

test('a shared WebAssembly.Memory is one buffer, also after it grows', async () => {
  const app = `const { Worker, isMainThread, workerData } = require('node:worker_threads');
    const memory = isMainThread ? new WebAssembly.Memory({ initial: 1, maximum: 2, shared: true }) : workerData;
    if (isMainThread) { new Worker(__filename, { workerData: memory }); memory.grow(1); }
    new Int32Array(memory.buffer)[5] = 1;`;
  expect(placesOf((await runAgent(project({ 'app.js': app }), 'app.js')).report)).toEqual(['app.js:4']);
});

test('scattered accesses race only where they meet', async () => {
  const app = (offset) =>
    twoThreads(
      'for (let i = 0; i < 40000; i++) cells[(i * 7919) % 20000 * 2] = 1;',
      `for (let i = 0; i < 20000; i++) cells[(i * 104729) % 20000 * 2 + (i === 15000 ? ${offset} : 1)];`,
    ).replace('(64)', '(160000)');
  expect((await runAgent(project({ 'app.js': app(1) }), 'app.js')).report.findings).toEqual([]);
  expect(placesOf((await runAgent(project({ 'app.js': app(0) }), 'app.js')).report)).toEqual(['app.js:3 app.js:4']);
});

test('what a site touched here and there before a synchronisation is recorded again after it', async () => {
  const app = twoThreads(
    `const scatter = () => { for (let i = 0; i < 5000; i++) cells[1 + ((i * 7919) % 20000)] = 1; };
     scatter(); Atomics.store(cells, 0, 1); Atomics.notify(cells, 0); scatter();`,
    'while (Atomics.load(cells, 0) === 0) Atomics.wait(cells, 0, 0); cells[1 + ((3000 * 7919) % 20000)];',
  ).replace('(64)', '(160000)');
  expect(placesOf((await runAgent(project({ 'app.js': app }), 'app.js')).report)).toEqual(['app.js:3 app.js:5']);
});

test('two tiles of a grid race only if they share a corner, and a replay stops at that row', async () => {
  const app = (left) => `const { Worker, isMainThread, workerData } = require('node:worker_threads');
const grid = workerData ?? new Int32Array(new SharedArrayBuffer(4 * 100 * 100));
function paint(top, left, colour) {
  for (let y = top; y < top + 50; y++) for (let x = left; x < left + 50; x++) grid[100 * y + x] = colour;
}
if (isMainThread) {
  new Worker(__filename, { workerData: grid }).on('exit', () => console.log(grid[4949]));
  paint(0, 0, 1);
} else paint(49, ${left}, 2);`;
  expect((await runAgent(project({ 'app.js': app(50) }), 'app.js')).report.findings).toEqual([]);
  const folder = project({ 'app.js': app(49) });
  const { report, stdout } = await runAgent(folder, 'app.js');
  expect([stdout, report.findings.map(({ bytes }) => bytes)]).toEqual(['2\n', [[4 * 4949, 4 * 4950]]]);
  const [{ at, until }] = report.findings[0].witness.plan.holds;
  expect([at.offset, until[0].offset]).toEqual([4 * 4900, 4 * 4949]);
  expect((await run(folder, [CLI, 'replay', 'report.json', '--', NODE, 'app.js'])).stdout).toBe('1\n');
});

test('the program sees its messages unchanged', async () => {
  const app = `const { Worker, isMainThread, parentPort, MessageChannel } = require('node:worker_threads');
    if (isMainThread) {
      const worker = new Worker(__filename), { port1, port2 } = new MessageChannel(), bytes = new ArrayBuffer(2);
      worker.on('message', (message) => console.log(message));
      port1.onmessage = ({ data, ports }) => { console.log(data, ports, bytes.byteLength); port1.close(); };
      worker.postMessage({ port2, bytes }, [port2, bytes]);
    } else parentPort.once('message', ({ port2, bytes }) => port2.postMessage([new Map([[1, undefined]]), bytes, process.execArgv]));`;
  const { stdout } = await runAgent(project({ 'app.js': app }), 'app.js');
  expect(stdout.replace(/\s+/g, ' ')).toMatch(
    /^\[ Map\(1\) \{ 1 => undefined \}, ArrayBuffer .* \[ '--require', '\S+preload.js' \] \] \[\] 0 $/,
  );
});
