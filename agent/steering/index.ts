/** Connects the recorder to the holds of a replay or a stress run. */
import type { Orders } from '../../settings/orders';
import { hooks } from '../observers/hooks';
import type { Frame } from '../recorder/frames';
import { stateOf } from '../recorder/sites';
import { steerWith } from '../recorder/steering';
import { Control } from '../transport/arena';
import { ring } from '../transport/ring';
import { type Completion, gateFilePromises, gateResource } from './completions';
import { type Operand, SteeringContext } from './context';
import { TaskSteering } from './tasks';
import { ThreadSteering } from './threads';

/** A replay shows the value of each steered access, and only the hooks have the operands. */
function noteOperands(context: SteeringContext, tasks: TaskSteering): void {
  const plain = { ...hooks };
  const about = <Result>(operand: Operand, hook: () => Result): Result => {
    context.operand = operand;
    const result = hook();
    context.operand = undefined;
    return result;
  };
  hooks.get = (site, object, frame) => about({ object, key: stateOf(site).key }, () => plain.get(site, object, frame));
  hooks.set = (site, object, value, frame, old) =>
    about({ object, key: undefined, stored: [value] }, () => plain.set(site, object, value, frame, old));
  hooks.key = (site, object, key, frame) => about({ object, key }, () => plain.key(site, object, key, frame));
  hooks.put = (site, object, key, value, frame) =>
    about({ object, key, stored: [value] }, () => plain.put(site, object, key, value, frame));
  hooks.use = (site, object, key, last, frame) =>
    about({ object, key, stored: /^(?:set|push|add)$/.test(stateOf(site).key) ? [last] : undefined }, () =>
      plain.use(site, object, key, last, frame),
    );
  hooks.wait = (frame, value) => plain.wait(frame, tasks.gateAwait(frame as Frame, value));
}

export function startSteering(orders: Orders, root: string): void {
  const context = new SteeringContext(orders, root);
  const [threads, tasks] = [new ThreadSteering(context), new TaskSteering(context)];
  const gate = (completion: Completion): boolean => tasks.gate(completion);
  noteOperands(context, tasks);
  const holdsTasks = orders.seed !== undefined || orders.plan.holds.some(({ kind }) => kind !== 'thread');
  if (holdsTasks) gateFilePromises(gate);
  steerWith({
    beforeThreadStep: (step) => threads.before(step),
    afterUpdate: (site, offset, before) => threads.afterUpdate(site, offset, before),
    beforeTaskStep: (site, action, frame, place) => tasks.before(site, action, frame, place),
    onResource: (resource, type) => holdsTasks && gateResource(resource, type, gate),
    beginTest(name) {
      for (const part of [context, threads, tasks]) part.beginTest(name);
      if (name === orders.plan.test) ring.arena.signal(Control.SteeredTest, 1);
    },
    endTest(name) {
      if (name === orders.plan.test) ring.arena.signal(Control.SteeredTest, 0);
    },
  });
}
