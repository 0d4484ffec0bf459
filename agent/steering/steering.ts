/** Connects the recorder to the holds of a replay or a stress run. */
import { Control } from '../arena';
import type { Frame } from '../recording/frames';
import { hooks } from '../recording/hooks';
import { ring, state } from '../recording/recorder';
import { spotOf } from '../recording/sites';
import { loop } from '../tasks/turns';
import { type Completion, gateFilePromises, gateResource } from './completions';
import { Helm, type Operand } from './helm';
import type { Orders } from './orders';
import { TaskSteering } from './tasks';
import { ThreadSteering } from './threads';

export interface Steering {
  threads: ThreadSteering;
  tasks: TaskSteering;
  beginTest(name: string): void;
  endTest(name: string): void;
}

function noteOperands(helm: Helm, tasks: TaskSteering): void {
  const plain = { ...hooks };
  const about = <Result>(operand: Operand, hook: () => Result): Result => {
    helm.operand = operand;
    const result = hook();
    helm.operand = undefined;
    return result;
  };
  hooks.get = (site, object, frame) => about({ object, key: spotOf(site).key }, () => plain.get(site, object, frame));
  hooks.set = (site, object, value, frame, old) =>
    about({ object, key: undefined, stored: [value] }, () => plain.set(site, object, value, frame, old));
  hooks.key = (site, object, key, frame) => about({ object, key }, () => plain.key(site, object, key, frame));
  hooks.put = (site, object, key, value, frame) =>
    about({ object, key, stored: [value] }, () => plain.put(site, object, key, value, frame));
  hooks.use = (site, object, key, last, frame) =>
    about({ object, key, stored: /^(?:set|push|add)$/.test(spotOf(site).key) ? [last] : undefined }, () =>
      plain.use(site, object, key, last, frame),
    );
  hooks.wait = (frame, value) => plain.wait(frame, tasks.gateAwait(frame as Frame, value));
}

export function startSteering(orders: Orders, root: string): void {
  const helm = new Helm(orders, root);
  const [threads, tasks] = [new ThreadSteering(helm), new TaskSteering(helm)];
  const gate = (completion: Completion): boolean => tasks.gate(completion);
  noteOperands(helm, tasks);
  if (orders.seed !== undefined || orders.plan.holds.some(({ kind }) => kind !== 'thread')) {
    loop.onResource = (resource, type) => gateResource(resource, type, gate);
    gateFilePromises(gate);
  }
  state.steering = {
    threads,
    tasks,
    beginTest(name) {
      for (const part of [helm, threads, tasks]) part.beginTest(name);
      if (name === orders.plan.test) ring.arena.signal(Control.SteeredTest, 1);
    },
    endTest(name) {
      if (name === orders.plan.test) ring.arena.signal(Control.SteeredTest, 0);
    },
  };
}
