/** Every detector for a run of a program's threads. A trace has no source, and gets only the first three. */
import { AbaDetector } from './atomicity/aba';
import { HalfBuilt } from './atomicity/half-built';
import { StaleBound } from './atomicity/stale-bound';
import { UnseenEntry } from './atomicity/unseen-entry';
import { WindowDetector } from './atomicity/windows';
import { CycleDetector } from './deadlocks/cycles';
import { HeldWaits } from './deadlocks/held-waits';
import { Upgrades } from './deadlocks/upgrades';
import type { Detector } from './audience';
import type { ThreadMonitor } from './monitor';
import { RaceDetector } from './races';
import { LateNotify } from './wakeups/late-notify';
import { LostNotify } from './wakeups/lost-notify';
import { NoSecondLook } from './wakeups/no-second-look';
import { SkippedValue } from './wakeups/skipped-value';
import { TooFewWoken } from './wakeups/too-few-woken';

export const DETECTORS: (new (monitor: ThreadMonitor) => Detector)[] = [
  RaceDetector,
  WindowDetector,
  CycleDetector,
  Upgrades,
  HeldWaits,
  AbaDetector,
  HalfBuilt,
  StaleBound,
  UnseenEntry,
  LostNotify,
  TooFewWoken,
  NoSecondLook,
  LateNotify,
  SkippedValue,
];
