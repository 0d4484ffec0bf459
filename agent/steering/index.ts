/** Connects the recorder to the holds of a replay or a stress run. Under a runner's hook, each test has holds of its own. */
import type { Socket } from 'node:net';
import type { Entry, Orders, TestPlan } from '../../settings/orders';
import type { Plan, TestId } from '../../vocabulary/plans';
import { hooks } from '../observers/hooks';
import { max } from '../platform/builtins';
import { type Frame, currentFrame } from '../recorder/frames';
import { stateOf } from '../recorder/sites';
import { type Steering, type ThreadStep, steerWith } from '../recorder/steering';
import { Control, STEERING_WORDS } from '../transport/arena';
import { ring } from '../transport/ring';
import { type Completion, gateAnswer, gateFilePromises, gateResource } from './completions';
import { SteeringContext, logEntry, withOperand } from './context';
import { noteTimer, watchForIdleLoop } from './idle';
import { TaskSteering } from './tasks';
import { ThreadSteering } from './threads';

interface Steerer {
  context: SteeringContext;
  threads: ThreadSteering;
  tasks: TaskSteering;
}

/** A test's holds together may use this share of the time that its runner gives it. */
const SHARE_OF_TIMEOUT = 0.5;

/** A replay shows the value of each steered access, and only the hooks have the operands. */
function noteOperands(): void {
  const plain = { ...hooks };
  hooks.get = (site, object, frame) =>
    withOperand({ object, key: stateOf(site).key }, () => plain.get(site, object, frame));
  hooks.set = (site, object, value, frame, old) =>
    withOperand({ object, key: undefined, stored: [value] }, () => plain.set(site, object, value, frame, old));
  hooks.key = (site, object, key, frame) => withOperand({ object, key }, () => plain.key(site, object, key, frame));
  hooks.put = (site, object, key, value, frame) =>
    withOperand({ object, key, stored: [value] }, () => plain.put(site, object, key, value, frame));
  hooks.use = (site, object, key, last, frame) =>
    withOperand({ object, key, stored: /^(?:set|push|add)$/.test(stateOf(site).key) ? [last] : undefined }, () =>
      plain.use(site, object, key, last, frame),
    );
}

class Dispatcher implements Steering {
  readonly holdsTasks: boolean;
  private readonly plans: readonly TestPlan[];
  /** Set if one plan is for the whole program. */
  private readonly whole: Steerer | undefined;
  /** By number, the tests that are running, with or without a plan. */
  private readonly running = new Map<number, Steerer | undefined>();
  private latest: Steerer | undefined;
  /** In a worker, by the index of the plan. */
  private readonly followed = new Map<number, Steerer>();

  constructor(
    private readonly orders: Orders,
    private readonly root: string,
  ) {
    const { plan, plans, seed, patienceMs } = orders;
    this.plans = plans ?? (plan.test === undefined ? [] : [plan as TestPlan]);
    this.whole = plans || plan.test !== undefined ? undefined : this.steererFor(plan, patienceMs);
    const holds = [plan, ...this.plans].flatMap((each) => each.holds);
    this.holdsTasks = seed !== undefined || holds.some(({ kind }) => kind !== 'thread');
  }

  beforeThreadStep(step: ThreadStep): void {
    this.current(step.frame)?.threads.before(step);
  }

  afterUpdate(step: ThreadStep, before: number): void {
    this.current()?.threads.afterUpdate(step, before);
  }

  beforeTaskStep(site: number, action: string, frame?: Frame, place?: [number, number]): void {
    this.current(frame)?.tasks.before(site, action, frame, place);
  }

  afterStoreCall(frame: Frame, callSite: number, verb: string): void {
    this.current(frame)?.tasks.afterStoreCall(frame, callSite, verb);
  }

  holdsAnswer(frame: Frame, callSite: number, deliver: () => void): boolean {
    return this.current(frame)?.tasks.gateInWindow({ frame, callSite, deliver }) ?? false;
  }

  onResource(resource: object, type: string): void {
    if (type === 'Timeout' && currentFrame) noteTimer(resource);
    if (this.holdsTasks && this.current()) gateResource(resource, type, (completion) => this.gate(completion));
  }

  onSend(socket: Socket): void {
    if (this.holdsTasks && this.current()) gateAnswer(socket, (completion) => this.gate(completion));
  }

  onFileStep(frame: Frame, callSite: number): void {
    if (this.holdsTasks) this.current(frame)?.tasks.noteFileStep(frame, callSite);
  }

  gate(completion: Completion): boolean {
    return this.current(completion.frame)?.tasks.gate(completion) ?? false;
  }

  gateAwait<Value>(frame: Frame, value: Value): Value {
    const steerer = this.current(frame);
    return steerer ? steerer.tasks.gateAwait(frame, value) : value;
  }

  skips({ file, name }: TestId): boolean {
    const { plans, wholeFiles } = this.orders;
    if (!plans || !wholeFiles || wholeFiles.includes(file)) return false;
    // With node:test, a test may hold others.
    const isRelated = ({ test }: TestPlan): boolean =>
      test === name || test.startsWith(`${name} > `) || name.startsWith(`${test} > `);
    return !plans.some((plan) => plan.file === file && isRelated(plan));
  }

  skipsFile(file: string): boolean {
    return this.orders.idleFiles?.includes(file) ?? false;
  }

  beginTest(id: number, test: TestId): void {
    const index = this.plans.findIndex((plan) => plan.test === test.name && (plan.file ?? test.file) === test.file);
    const plan = this.plans[index];
    this.latest = plan && this.steererFor(plan, plan.patienceMs ?? this.orders.patienceMs, test);
    this.running.set(id, this.latest);
    this.log({ entry: 'began', of: test });
    if (!plan) return;
    ring.arena.control.fill(0, Control.Steering, Control.Steering + STEERING_WORDS);
    ring.arena.signal(Control.SteeredTest, index + 1);
  }

  limitTest(id: number, timeoutMs: number): void {
    const context = this.running.get(id)?.context;
    if (context) context.roomMs = (SHARE_OF_TIMEOUT * timeoutMs) / max(1, context.plan.holds.length);
  }

  endTest(id: number): void {
    const steerer = this.running.get(id);
    this.running.delete(id);
    this.latest = [...this.running.values()].at(-1);
    steerer?.tasks.release();
    if (steerer) ring.arena.signal(Control.SteeredTest, 0);
  }

  noteResult(test: TestId, ms: number, error: string | undefined): void {
    this.log({ entry: 'ended', of: test, ms, error });
  }

  /** What runs for no test in particular, such as a request's handler, counts for the latest. */
  private current(frame: Frame | undefined = currentFrame): Steerer | undefined {
    if (this.whole) return this.whole;
    if (ring.thread === 0) return frame && this.running.has(frame.test) ? this.running.get(frame.test) : this.latest;
    const index = ring.arena.load(Control.SteeredTest) - 1;
    const plan = this.plans[index];
    if (plan && !this.followed.has(index)) {
      const test = plan.file === undefined ? undefined : { file: plan.file, name: plan.test };
      this.followed.set(index, this.steererFor(plan, plan.patienceMs ?? this.orders.patienceMs, test));
    }
    return this.followed.get(index);
  }

  private steererFor(plan: Plan, patienceMs: number, test?: TestId): Steerer {
    const context = new SteeringContext(this.orders, this.root, plan, patienceMs, test);
    return { context, threads: new ThreadSteering(context), tasks: new TaskSteering(context) };
  }

  private log(entry: Entry): void {
    logEntry(this.orders, entry);
  }
}

export function startSteering(orders: Orders, root: string): void {
  const dispatcher = new Dispatcher(orders, root);
  const { wait } = hooks;
  noteOperands();
  hooks.wait = (frame, value) => wait(frame, dispatcher.gateAwait(frame as Frame, value));
  if (dispatcher.holdsTasks) {
    gateFilePromises((completion) => dispatcher.gate(completion));
    watchForIdleLoop();
  }
  steerWith(dispatcher);
}
