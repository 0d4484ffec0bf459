import { expect, test } from 'vitest';
import { project, run } from '../support/agent';

const CART = `class Cart {
  items = [];
  add(item, count = 1) {
    if (!item) {
      throw new Error('no item');
    }
    for (let i = 0; i < count; i++) this.items[i] = item.name || item.id;
  }
  async total() {
    try {
      return await this.items.length;
    } catch (error) {
      console.log(error);
    }
  }
}
function unused(cart) {
  return cart.items[0];
}
`;
const USE = 'const cart = new Cart(); cart.add({ name: "a" }, 2); cart.total();';
const IN_WORKER = `const { Worker } = require('node:worker_threads');
  const worker = new Worker(__dirname + '/worker.js').on('message', () => worker.unref());`;

test.each([
  [
    'CommonJS',
    {
      'cart.js': `${CART}module.exports = { Cart, unused };`,
      'a.test.js': `const { Cart } = require('./cart.js'); ${USE}`,
    },
  ],
  [
    'an ES module',
    { 'cart.mjs': `${CART}export { Cart, unused };`, 'a.test.mjs': `import { Cart } from './cart.mjs'; ${USE}` },
  ],
  [
    'a worker that is idle at the end',
    {
      'cart.js': `${CART}module.exports = { Cart, unused };`,
      'worker.js': `const { Cart } = require('./cart.js'); ${USE} require('node:worker_threads').parentPort.on('message', () => {}).postMessage(0);`,
      'a.test.js': IN_WORKER,
    },
  ],
])("V8's coverage of %s is the same with the agent", async (_, files) => {
  const folder = project(files);
  const measure = async (...flags) => {
    const { stdout } = await run(folder, [...flags, '--test', '--experimental-test-coverage', '--test-reporter=tap']);
    const [, lines, , functions, uncovered] = /cart\.m?js.*/
      .exec(stdout)[0]
      .split('|')
      .map((cell) => cell.trim());
    return {
      lines,
      hasUnusedFunction: Number(functions) < 100 && Number(functions) > 60,
      uncovered,
      complaints: stdout.match(/Failed|slice-agent/g),
    };
  };
  const expected = await measure();
  expect(expected.uncovered).toMatch(/^5/);
  expect(await measure('--require', 'slice-agent/node-test')).toEqual(expected);
});
