import fc from 'fast-check';
import loadWabt from 'wabt';

const wabt = await loadWabt();

export const assemble = (text, options = {}) =>
  wabt.parseWat('module.wat', text, { threads: true, ...options }).toBinary({ write_debug_names: true }).buffer;

const WIDTHS = { i32: ['', '8', '16'], i64: ['', '8', '16', '32'] };
const pick = (...values) => fc.constantFrom(...values);
/** Mostly aligned and in bounds. The others trap. */
const address = fc
  .oneof({ weight: 40, arbitrary: fc.nat(15).map((i) => 8 * i) }, pick(3, 65528, 65536, 131072, -8))
  .map((at) => `(i32.const ${at})`);
const offset = pick('', '', 'offset=8', 'offset=64');
const constant = (type) => fc.oneof(fc.nat(3), fc.integer()).map((n) => `(${type}.const ${n})`);
const text = (template, ...parts) =>
  fc
    .tuple(...parts.map((part) => (typeof part === 'string' ? fc.constant(part) : part)))
    .map((made) => String.raw(template, ...made));

function accessesOf(type) {
  const value = constant(type);
  const keep = (result) => text`(call $keep ${type === 'i32' ? text`(i64.extend_i32_s ${result})` : result})`;
  return WIDTHS[type].flatMap((bits) => {
    const unsigned = bits && '_u';
    const change = pick('add', 'sub', 'and', 'or', 'xor', 'xchg');
    return [
      keep(text`(${type}.load${bits}${bits && pick('_u', '_s')} ${offset} ${address})`),
      text`(${type}.store${bits} ${offset} ${address} ${value})`,
      keep(text`(${type}.atomic.load${bits}${unsigned} ${offset} ${address})`),
      text`(${type}.atomic.store${bits} ${offset} ${address} ${value})`,
      keep(text`(${type}.atomic.rmw${bits}.${change}${unsigned} ${offset} ${address} ${value})`),
      keep(text`(${type}.atomic.rmw${bits}.cmpxchg${unsigned} ${offset} ${address} ${value} ${value})`),
    ];
  });
}

const length = fc.nat(40).map((n) => `(i32.const ${n})`);
const keep32 = (result) => text`(call $keep (i64.extend_i32_u ${result}))`;
const instruction = fc.oneof(
  ...accessesOf('i32'),
  ...accessesOf('i64'),
  text`(f64.store ${offset} ${address} (f64.promote_f32 (f32.load ${address})))`,
  text`(v128.store ${offset} ${address} (v128.${pick('load', 'load8x8_s', 'load16_splat', 'load64_zero')} ${address}))`,
  text`(v128.store16_lane 1 ${address} (v128.load32_lane 2 ${address} (v128.load ${address})))`,
  text`(memory.fill ${address} ${constant('i32')} ${length})`,
  text`(memory.copy ${address} ${address} ${length})`,
  text`(memory.init $data ${address} (i32.const 1) ${length})`,
  keep32(text`(memory.atomic.wait32 ${address} ${constant('i32')} (i64.const 1))`),
  keep32(text`(memory.atomic.wait64 ${address} ${constant('i64')} (i64.const 0))`),
  keep32(text`(memory.atomic.notify ${address} ${constant('i32')})`),
  keep32(pick('(memory.grow (i32.const 1))', '(memory.size)', '(global.get $given)')),
  pick('(atomic.fence)', '(call_indirect (param i64) (i64.const 5) (i32.const 0))'),
);
const lines = (most) => fc.array(instruction, { minLength: 1, maxLength: most }).map((all) => all.join('\n'));
const body = text`${lines(4)} (loop $again ${lines(3)}
  (br_if $again (i32.lt_u (local.tee $round (i32.add (local.get $round) (i32.const 1))) (i32.const 3))))`;

/** The text of a module whose exported functions use its shared memory, and leave a digest of what they read in `kept`. */
export const modules = fc.array(body, { minLength: 6, maxLength: 6 }).map(
  (bodies) => `(module (import "env" "memory" (memory 1 3 shared)) (import "env" "given" (global $given i32))
    (global $kept (export "kept") (mut i64) (i64.const 0)) (data $data "some bytes to be copied in")
    (table (export "table") 1 funcref) (elem (i32.const 0) $keep)
    (func $keep (param i64) (global.set $kept (i64.add (i64.mul (global.get $kept) (i64.const 31)) (local.get 0))))
    ${bodies.map((code, i) => `(func (export "f${i}") (local $round i32) ${code})`).join('\n')})`,
);
