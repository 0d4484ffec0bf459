const TYPED = 'const a = Int32Array.of(1, 2, 3, 4);';

export default [
  [
    'a counted loop is one span',
    `${TYPED} let s = 0; for (let i = 0; i < 3; i++) s += a[i + 1]; return s;`,
    9,
    ['read a[i + 1] @1', 'read a[i + 1] @1..3 in 3'],
  ],
  [
    'a stride through a constant',
    `${TYPED} for (let i = 1; i >= 0; i--) { const j = 2 * i; a[j] += 1; } return a.join();`,
    '2,2,4,4',
    ['read a[j] @2', 'write a[j] @2', 'read a[j] @2..0 in 2', 'write a[j] @2..0 in 2', 'call a'],
  ],
  [
    'an ordinary array keeps its hooks',
    'const a = []; for (let i = 0; i < 2; i++) a[i] = i; return a;',
    [0, 1],
    ['write a[i] @0', 'write a[i] @1'],
  ],
  ['a loop that never runs', `${TYPED} for (let i = 0; i < 0; i++) a[i] = 0; return 1;`, 1, []],
  [
    'an access under a branch',
    `${TYPED} for (let i = 0; i < 3; i++) if (i !== 1) a[i] = 0; return 1;`,
    1,
    ['write a[i] @0', 'write a[i] @2'],
  ],
  [
    'a loop that can stop early',
    `${TYPED} for (let i = 0; i < 3; i++) if (a[i] === 2) break; return 1;`,
    1,
    ['read a[i] @0', 'read a[i] @1'],
  ],
  [
    'a counter that the body changes',
    `${TYPED} for (let i = 0; i < 4; i++) { a[i] = 0; i += i; } return 1;`,
    1,
    ['write a[i] @0', 'write a[i] @1', 'write a[i] @3'],
  ],
  [
    'an index that is not linear',
    `${TYPED} for (let i = 0; i < 3; i++) a[i & 1] = 0; return 1;`,
    1,
    ['write a[i & 1] @0', 'write a[i & 1] @1', 'write a[i & 1] @0'],
  ],
  [
    "an array from the loop's head",
    'for (let i = 0, a = new Int8Array(2); i < 2; i++) a[i] = 0; return 1;',
    1,
    ['write a[i] @0', 'write a[i] @1'],
  ],
];
