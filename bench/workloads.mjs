// Each workload is run with or without the agent, at a scale.
import { once } from 'node:events';
import { existsSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { Agent, request } from 'node:http';
import { join } from 'node:path';
import { AGENT, ROOT, SCRATCH, checked, measure, plain, program } from './measure.mjs';

export const KERNELS = ['stencil', 'matrix', 'random', 'ring', 'locks'];
const node = (withAgent) => (withAgent ? checked : plain);

export const kernel =
  (name) =>
  (withAgent, scale = 1) =>
    measure(node(withAgent)(program('kernels.cjs'), name, String(scale)));
export const parser = (withAgent, scale = 1) =>
  measure(node(withAgent)('--expose-gc', program('parser.cjs'), String(scale)));
export const startUp = (withAgent, env) => measure(node(withAgent)(program('server.cjs'), 'start-up'), { env });

async function load(port, count) {
  const agent = new Agent({ keepAlive: true });
  const post = async (path, body) => {
    const sent = request({
      host: '127.0.0.1',
      port,
      path,
      agent,
      method: 'POST',
      headers: { 'content-type': 'application/json' },
    });
    const [response] = await once(sent.end(JSON.stringify(body)), 'response');
    await once(response.resume(), 'end');
  };
  let sent = 0;
  await Promise.all(
    Array.from({ length: 32 }, async () => {
      while (sent++ < count) await post('/cart', { id: `session-${sent % 500}`, item: `item-${sent % 50}` });
    }),
  );
  await post('/stop', {}).catch(() => {});
}

export const server = (withAgent, scale = 1, env = {}) =>
  measure(node(withAgent)(program('server.cjs')), { env, drive: (port) => load(Number(port), 10_000 * scale) });

function writeSuite(folder, scale, repeats) {
  mkdirSync(join(folder, 'node_modules'), { recursive: true });
  symlinkSync(AGENT, join(folder, 'node_modules/slice-agent'));
  symlinkSync(join(ROOT, 'node_modules/vitest'), join(folder, 'node_modules/vitest'));
  writeFileSync(
    join(folder, 'vitest.config.mjs'),
    'import sliceAgent from "slice-agent/vitest"; export default { plugins: process.env.WITH_AGENT ? [sliceAgent()] : [] };',
  );
  for (let file = 0; file < 20; file++) {
    writeFileSync(
      join(folder, `cart${file}.ts`),
      `export class Cart {
      private items = new Map<string, number>();
      add(name: string, count: number): void { this.items.set(name, (this.items.get(name) ?? 0) + count); }
      async total(): Promise<number> { await new Promise(setImmediate); return [...this.items.values()].reduce((sum, count) => sum + count, 0); }
    }`,
    );
    const tests = Array.from(
      { length: 10 * scale },
      (_, i) => `test('total ${i}', { repeats: ${repeats} }, async () => {
      const cart = new Cart();
      for (let item = 0; item < 50; item++) cart.add('item' + (item % 7), ${i});
      expect(await cart.total()).toBe(${50 * i});
    });`,
    );
    writeFileSync(
      join(folder, `cart${file}.test.ts`),
      `import { expect, test } from 'vitest'; import { Cart } from './cart${file}';\n${tests.join('\n')}`,
    );
  }
}

export function suite(withAgent, scale = 1, repeats = 0) {
  const cwd = join(SCRATCH, `suite-${scale}-${repeats}`);
  if (!existsSync(cwd)) writeSuite(cwd, scale, repeats);
  return measure(plain('node_modules/vitest/vitest.mjs', 'run'), { cwd, env: withAgent ? { WITH_AGENT: '1' } : {} });
}

export const repeatedSuite = (withAgent, scale = 1) => suite(withAgent, 1, scale - 1);
